# How AlpaSim scores a rollout. docs/alpasim.md gives the steps.
run_in_runtime: true
num_processes: 1
vehicle: {vehicle_corner_roundness: 0.0, vehicle_shrink_factor: 0.0}
aggregation_modifiers: {max_dist_to_gt_trajectory: 10.0}
scorers:
  image: {camera_logical_id: "${oc.env:CAMERA}"}
  min_ade: {target: GT, time_deltas: [1.0, 2.0], incl_z: false}
  plan_deviation: {min_timesteps: 3, avg_decay_rate: 0.2, incl_z: false}
video: {render_video: false, generate_combined_video: false}
