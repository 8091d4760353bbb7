"""What Bandlock knows about each camera or product family: file names, tags, radiometry and lens.

Tags and text go in; bands, radiometry and a camera model come out. Nothing here opens a file.

To add a sensor, write one module that defines a `SensorFamily` (see `interface.py`), and add it to `FAMILIES` in
`table.py`. `parrot_sequoia.py` is a short example. A satellite product defines a `ProductFamily` instead (see
`product_interface.py`), and goes into `PRODUCTS`.
"""
