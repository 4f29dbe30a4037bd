// Half of a plate, cut along the laser's track. Millimetres.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, -0.5, 1.4, 0.5, 0.5};
Physical Volume("plate") = {1};
Physical Surface("top") = Surface In BoundingBox{-1, -1, -0.001, 2, 2, 0.001};
