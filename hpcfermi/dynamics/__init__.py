"""Real frequencies: the band that a correlator in imaginary time leaves its spectrum."""
