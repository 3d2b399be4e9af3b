"""What pretrained networks spend their time on."""
