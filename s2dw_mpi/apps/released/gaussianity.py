from s2dw_mpi.apps.gaussianity.comparison import significance as significance
