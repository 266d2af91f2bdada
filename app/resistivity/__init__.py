"""What resistivity surveys need: readers, the layout of their electrodes, errors and pictures' data."""
