"""What real impedance tomographs need: calibration, model error, diagnosis and segmentation."""
