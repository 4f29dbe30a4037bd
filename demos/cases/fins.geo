// Half of one fin of a finned tube, and the paraffin around it, in (r, z). Millimetres.
SetFactory("OpenCASCADE");
DefineConstant[spacing = 24];        // from one fin to the next
Rectangle(1) = {8, 0, 0, 2, spacing / 2};    // the tube's wall
Rectangle(2) = {8, 0, 0, 26, 1};     // the fin
Rectangle(3) = {8, 0, 0, 32, spacing / 2};
BooleanUnion(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanDifference(5) = {Surface{3}; Delete;}{Surface{4};};
BooleanFragments{Surface{4, 5}; Delete;}{}

Physical Surface("metal") = {4};
Physical Surface("paraffin") = {5};
Physical Curve("bore") = Curve In BoundingBox{7.9, -1, -1, 8.1, spacing, 1};
