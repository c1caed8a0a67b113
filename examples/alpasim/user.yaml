# One rollout, in which the others drive as they were recorded. The scene and the camera come from the environment.
nr_workers: 1
endpoints:
  do_shutdown: false
  sensorsim: {n_concurrent_rollouts: 1}
  physics: {n_concurrent_rollouts: 1}
  driver: {n_concurrent_rollouts: 1}
  controller: {n_concurrent_rollouts: 1}
  trafficsim: {n_concurrent_rollouts: 1, skip: true}
scenarios:
  - scene_id: ${oc.env:SCENE}
    n_rollouts: 1
    n_sim_steps: 200  # It stops where the recording does.
    physics_update_mode: EGO_ONLY
    min_traffic_duration_us: 0  # By default it hides whoever is there for under 3 s.
    cameras:  # The camera's whole picture is stretched to this size.
      - {logical_id: "${oc.env:CAMERA}", width: 640, height: 360, frame_interval_us: 100000}
