"""How a channel becomes a record: waveforms, convolution and windows."""
