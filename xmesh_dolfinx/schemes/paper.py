class QuasiNewton: pass
