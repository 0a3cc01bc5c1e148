"""The foci as a DICOM segmentation of the MRI series that the anatomy came from."""
