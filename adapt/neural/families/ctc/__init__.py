"""Networks trained by connectionist temporal classification (CTC), such as wav2vec2."""
