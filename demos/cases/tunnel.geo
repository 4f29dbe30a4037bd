// Half of the ground around a tunnel, with nine freeze pipes on a half circle. Metres.
SetFactory("OpenCASCADE");
ring = 3; bore = 0.055; pipes = 9;
Rectangle(1) = {0, 0, 0, 12, 12};
Rectangle(2) = {0, -12, 0, 12, 12};
For n In {1 : pipes}
  angle = (n - 0.5) * Pi / pipes - Pi / 2;
  Disk(10 + n) = {ring * Cos(angle), ring * Sin(angle), 0, bore};
EndFor
BooleanDifference{Surface{1, 2}; Delete;}{Surface{11 : 10 + pipes}; Delete;}
BooleanFragments{Surface{:}; Delete;}{}

Physical Surface("silt") = Surface In BoundingBox{-1, -0.01, -1, 13, 13, 1};
Physical Surface("sand") = Surface In BoundingBox{-1, -13, -1, 13, 0.01, 1};
walls() = {};
For n In {1 : pipes}
  angle = (n - 0.5) * Pi / pipes - Pi / 2;
  x = ring * Cos(angle); y = ring * Sin(angle);
  walls() += Curve In BoundingBox{x - 2 * bore, y - 2 * bore, -1, x + 2 * bore, y + 2 * bore, 1};
EndFor
Physical Curve("pipes") = walls();
