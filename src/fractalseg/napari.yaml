name: napari-fractalseg
display_name: Fractal texture segmentation
visibility: public
categories: [Segmentation, Measurement]
contributions:
  commands:
    - id: napari-fractalseg.segment
      title: Segment textures
      python_name: fractalseg.gui.segment_dock:SegmentDock
    - id: napari-fractalseg.synthesize
      title: Synthesize texture
      python_name: fractalseg.gui.synthesize_dock:SynthesizeDock
    - id: napari-fractalseg.mix
      title: Mix textures
      python_name: fractalseg.gui.mix_dock:MixDock
    - id: napari-fractalseg.tune
      title: Tune parameters
      python_name: fractalseg.gui.tune_dock:TuneDock
    - id: napari-fractalseg.batch
      title: Batch segment
      python_name: fractalseg.gui.batch_dock:BatchDock
    - id: napari-fractalseg.sample_ellipse
      title: Open the ellipse sample
      python_name: fractalseg.gui.sample_layers:ellipse
    - id: napari-fractalseg.sample_regions
      title: Open the regions sample
      python_name: fractalseg.gui.sample_layers:regions
    - id: napari-fractalseg.sample_mixture
      title: Open the mixture sample
      python_name: fractalseg.gui.sample_layers:mixture
    - id: napari-fractalseg.sample_mixture3
      title: Open the mixture3 sample
      python_name: fractalseg.gui.sample_layers:mixture3
    - id: napari-fractalseg.sample_micrograph
      title: Open the micrograph sample
      python_name: fractalseg.gui.sample_layers:micrograph
    - id: napari-fractalseg.sample_flow
      title: Open the flow sample
      python_name: fractalseg.gui.sample_layers:flow
    - id: napari-fractalseg.sample_wound
      title: Open the wound sample
      python_name: fractalseg.gui.sample_layers:wound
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
      display_name: Fractal ellipse (configuration I)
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
  menus:
    napari/layers/segment:
      - command: napari-fractalseg.segment
