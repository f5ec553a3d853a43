name: napari-fractalseg
# The Plugins menu names a dock after this, and a program after `name`. If the two differed, each
# would open a second dock beside the other's.
display_name: napari-fractalseg
visibility: public
categories: [Segmentation, Measurement]
contributions:
  commands:
    - id: napari-fractalseg.segment
      title: Segment textures
      python_name: fractalseg.gui.docks:SegmentDock
    - id: napari-fractalseg.synthesize
      title: Synthesize texture
      python_name: fractalseg.gui.docks:SynthesizeDock
    - id: napari-fractalseg.mix
      title: Mix textures
      python_name: fractalseg.gui.docks:MixDock
    - id: napari-fractalseg.tune
      title: Tune parameters
      python_name: fractalseg.gui.docks:TuneDock
    - id: napari-fractalseg.batch
      title: Batch segment
      python_name: fractalseg.gui.docks:BatchDock
    - id: napari-fractalseg.sample_ellipse
      title: Open the ellipse sample
      python_name: fractalseg.gui.layers.samples:ellipse
    - id: napari-fractalseg.sample_regions
      title: Open the regions sample
      python_name: fractalseg.gui.layers.samples:regions
    - id: napari-fractalseg.sample_mixture
      title: Open the mixture sample
      python_name: fractalseg.gui.layers.samples:mixture
    - id: napari-fractalseg.sample_mixture3
      title: Open the mixture3 sample
      python_name: fractalseg.gui.layers.samples:mixture3
    - id: napari-fractalseg.sample_micrograph
      title: Open the micrograph sample
      python_name: fractalseg.gui.layers.samples:micrograph
    - id: napari-fractalseg.sample_flow
      title: Open the flow sample
      python_name: fractalseg.gui.layers.samples:flow
    - id: napari-fractalseg.sample_wound
      title: Open the wound sample
      python_name: fractalseg.gui.layers.samples:wound
    - id: napari-fractalseg.sample_tissue
      title: Open the tissue sample
      python_name: fractalseg.gui.layers.samples:tissue
    - id: napari-fractalseg.sample_bubbles
      title: Open the bubbles sample
      python_name: fractalseg.gui.layers.samples:bubbles
    - id: napari-fractalseg.read
      title: Open a movie, a microscope's file or a saved result
      python_name: fractalseg.gui.layers.files:get_reader
  readers:
    - command: napari-fractalseg.read
      accepts_directories: false
      filename_patterns:
        ["*.avi", "*.mp4", "*.m4v", "*.mov", "*.cine", "*.nd2", "*.lif", "*.czi", "*.mrc", "*.mrcs",
         "*.mkv", "*.h5", "*.hdf5", "*settings.json"]
  widgets:
    - command: napari-fractalseg.segment
      display_name: Segment textures
    - command: napari-fractalseg.synthesize
      display_name: Synthesize texture
    - command: napari-fractalseg.mix
      display_name: Mix textures
    - command: napari-fractalseg.tune
      display_name: Tune parameters
    - command: napari-fractalseg.batch
      display_name: Batch segment
  sample_data:
    - command: napari-fractalseg.sample_ellipse
      key: ellipse
      display_name: Fractal ellipse
    - command: napari-fractalseg.sample_regions
      key: regions
      display_name: Four fractal regions
    - command: napari-fractalseg.sample_mixture
      key: mixture
      display_name: Grass in gravel
    - command: napari-fractalseg.sample_mixture3
      key: mixture3
      display_name: Brick, grass and gravel
    - command: napari-fractalseg.sample_micrograph
      key: micrograph
      display_name: Cell in saline (micrograph)
    - command: napari-fractalseg.sample_flow
      key: flow
      display_name: Two-phase flow (simulated)
    - command: napari-fractalseg.sample_wound
      key: wound
      display_name: Wound closure time-lapse (simulated)
    - command: napari-fractalseg.sample_tissue
      key: tissue
      display_name: Stained tissue, with strokes
    - command: napari-fractalseg.sample_bubbles
      key: bubbles
      display_name: Bubbles behind a foam (simulated)
  menus:
    napari/layers/segment:
      - command: napari-fractalseg.segment
