"""The tuned kernels that evaluate the weak form. Their results are tested against plain FFT convolution."""
