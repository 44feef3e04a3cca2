from s2dw_mpi.apps.separation.needlet_ilc import ilc as ilc
