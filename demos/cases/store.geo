// One tube of a shell-and-tube store, and its share of the salt. x is the radius. Millimetres.
bore = 5; wall = 6; shell = 20; length = 2000;
Point(1) = {bore, 0, 0};
tube[] = Extrude {wall - bore, 0, 0} { Point{1}; Layers{1}; };
salt[] = Extrude {shell - wall, 0, 0} { Point{tube[0]}; Layers{8}; };
a[] = Extrude {0, length, 0} { Curve{tube[1]}; Layers{8}; };
b[] = Extrude {0, length, 0} { Curve{salt[1]}; Layers{8}; };
Physical Surface("steel") = {a[1]};
Physical Surface("salt") = {b[1]};
Physical Curve("water") = Curve In BoundingBox{0, -1, -1, bore + 0.1, length + 1, 1};
