!!python/object:nerfdrive_plugin.vanilla.method.VanillaTrainerConfig
_target: !!python/name:nerfdrive_plugin.studio.trainer.DriveTrainer ''
data: &id002 !!python/object/apply:pathlib.PosixPath
- /
- elsewhere
- drive
epochs: 1.0
experiment_name: drive
format_version: 2
gradient_accumulation_steps: {}
length_in_epochs: false
load_checkpoint: null
load_config: null
load_dir: null
load_scheduler: true
load_step: null
log_gradients: false
logging: !!python/object:nerfstudio.configs.base_config.LoggingConfig
  local_writer: !!python/object:nerfstudio.configs.base_config.LocalWriterConfig
    _target: !!python/name:nerfstudio.utils.writer.LocalWriter ''
    enable: false
    max_log_size: 10
    stats_to_track: !!python/tuple
    - !!python/object/apply:nerfstudio.utils.writer.EventName
      - Train Iter (time)
    - !!python/object/apply:nerfstudio.utils.writer.EventName
      - Train Rays / Sec
    - !!python/object/apply:nerfstudio.utils.writer.EventName
      - Test PSNR
    - !!python/object/apply:nerfstudio.utils.writer.EventName
      - Vis Rays / Sec
    - !!python/object/apply:nerfstudio.utils.writer.EventName
      - Test Rays / Sec
    - !!python/object/apply:nerfstudio.utils.writer.EventName
      - ETA (time)
  max_buffer_size: 20
  profiler: none
  relative_log_dir: !!python/object/apply:pathlib.PosixPath []
  steps_per_log: 10
machine: !!python/object:nerfdrive_plugin.studio.run_config.DriveMachineConfig
  device_type: auto
  dist_url: auto
  machine_rank: 0
  num_devices: 1
  num_machines: 1
  seed: 42
max_minutes: null
max_num_iterations: 400
method_name: nerfdrive-vanilla
minutes_per_save: 5.0
mixed_precision: true
optimizers:
  fields:
    optimizer: !!python/object:nerfstudio.engine.optimizers.AdamOptimizerConfig
      _target: &id001 !!python/name:torch.optim.adam.Adam ''
      eps: 1.0e-08
      lr: 0.003
      max_norm: null
      weight_decay: 0
    scheduler: !!python/object:nerfdrive_plugin.studio.schedule.MilestoneSchedulerConfig
      _target: !!python/name:nerfdrive_plugin.studio.schedule.MilestoneScheduler ''
      gamma: 0.5
      milestones: !!python/tuple
      - 0.5
      - 0.75
      - 0.9
  poses:
    optimizer: !!python/object:nerfstudio.engine.optimizers.AdamOptimizerConfig
      _target: *id001
      eps: 1.0e-08
      lr: 0.0003
      max_norm: null
      weight_decay: 0
    scheduler: !!python/object:nerfdrive_plugin.studio.schedule.DecaySchedulerConfig
      _target: !!python/name:nerfdrive_plugin.studio.schedule.DecayScheduler ''
      final_share: 0.1
      wait_share: 0.0
output_dir: !!python/object/apply:pathlib.PosixPath
- outputs
pipeline: !!python/object:nerfdrive_plugin.studio.pipeline.DrivePipelineConfig
  _target: !!python/name:nerfdrive_plugin.studio.pipeline.DrivePipeline ''
  datamanager: !!python/object:nerfdrive_plugin.vanilla.datamanager.RayDataManagerConfig
    _target: !!python/name:nerfdrive_plugin.vanilla.datamanager.RayDataManager ''
    camera_optimizer: null
    camera_res_scale_factor: 1.0
    collate_fn: null
    data: *id002
    dataparser: !!python/object:nerfdrive_plugin.studio.dataparser.NerfdriveDataParserConfig
      _target: !!python/name:nerfdrive_plugin.studio.dataparser.NerfdriveDataParser ''
      body_frame: null
      cameras: !!python/tuple []
      data: *id002
      detector: null
      downscale_factor: 1
      egomotion: null
      eval_interval: 3
      find_traffic: false
      first_frame: null
      last_frame: null
      lidar: null
      load_3D_points: false
      mask_traffic: false
      same_size: false
      sequence: null
      skip_check: true
      surveys: true
      use_labels: true
    eval_image_indices: null
    eval_num_images_to_sample_from: -1
    eval_num_rays_per_batch: 1024
    eval_num_times_to_repeat_images: -1
    fisheyes: true
    images_on_gpu: false
    masks_on_gpu: false
    model_dir: &id003 !!python/object/apply:pathlib.PosixPath
    - nerfstudio_models
    patch_size: 1
    pixel_sampler: null
    register_lidar: false
    resumes: null
    run_dir: !!python/object/apply:pathlib.PosixPath
    - /
    - elsewhere
    - vanilla
    train_num_images_to_sample_from: -1
    train_num_rays_per_batch: 256
    train_num_times_to_repeat_images: -1
  model: !!python/object:nerfdrive_plugin.vanilla.model.VanillaModelConfig
    _target: !!python/name:nerfdrive_plugin.vanilla.model.VanillaModel ''
    collider_params: null
    cpu_precision: float32
    enable_collider: false
    eval_num_rays_per_chunk: 4096
    far: 200.0
    loss_coefficients: null
    mounting_stiffness: 0.01
    near: 2.0
    num_fine_samples: 4
    num_samples: 12
    pose_smoothness: 0.03
    prompt: null
    refine_poses: true
    spacing: logarithmic
    squeeze_beyond: 20.0
    width: 16
project_name: nerfstudio-project
prompt: null
relative_model_dir: *id003
run_id: 6947bb508b5e461bab8bdafc9260a7e5
save_only_latest_checkpoint: true
start_paused: false
steps_per_eval_all_images: 0
steps_per_eval_batch: 500
steps_per_eval_image: 5000
steps_per_save: 1000
timestamp: 2026-12-23_162941
use_grad_scaler: false
viewer: !!python/object:nerfstudio.configs.base_config.ViewerConfig
  camera_frustum_scale: 0.1
  default_composite_depth: true
  image_format: jpeg
  jpeg_quality: 75
  make_share_url: false
  max_num_display_images: 32
  num_rays_per_chunk: 32768
  quit_on_train_completion: true
  relative_log_filename: viewer_log_filename.txt
  websocket_host: 127.0.0.1
  websocket_port: null
  websocket_port_default: 7007
vis: viewer
