name: napari-deconv
display_name: napari-deconv
