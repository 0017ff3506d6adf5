# conda env create -f environment.yml && conda activate ulamlab && ulamlab lab
name: ulamlab
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - anywidget>=0.9.18
  - bokeh>=3.8,<4
  - contourpy>=1.2
  - datashader>=0.18
  - h5netcdf>=1.6
  - h5py>=3.12
  - holoviews>=1.22
  - imageio-ffmpeg>=0.6
  - ipywidgets>=8.1
  - joblib>=1.4
  - jupyterlab>=4.5
  - llvmlite>=0.46,<0.51
  - matplotlib>=3.10
  - numba>=0.63,<0.69
  - numpy>=2.2
  - pandas>=2.2
  - pillow>=10
  - platformdirs>=4
  - psutil>=6
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.1
  - distributed>=2025.5
  - pip
  - pip:
      - -e .
