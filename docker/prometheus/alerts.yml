# docs/monitoring.md explains these; tests/docker/alerts_test.yml tests them.
groups:
  - name: chirptrack
    rules:
      - alert: ChirptrackDown
        expr: up{job="chirptrack"} == 0 or absent(up{job="chirptrack"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape the service. Check that it runs, and its [http] host.

      - alert: ChirptrackNotReady
        expr: chirptrack_ready == 0
        for: 5m  # longer than a first start takes to compile
        labels: {severity: critical}
        annotations:
          summary: The service has no data or no warm worker. /readyz gives the reason.

      - alert: ChirptrackInputSilent
        expr: avg_over_time(chirptrack_health{state="no_data"}[2m]) > 0.5
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Input has been absent for most of the last minutes. /readyz says whether a sender is connected.

      - alert: ChirptrackInputDead
        # Zeros read as -300 dBFS. The levels outlast their input, and then the rule above applies.
        expr: max without (channel) (chirptrack_channel_power_dbfs) <= -300 and chirptrack_ready == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Frames arrive, but every sample is zero. Check that the front end is powered and receiving.

      - alert: ChirptrackDegraded
        # A mean, because each loss shows for only a second or two, and one good scrape would restart `for`.
        expr: avg_over_time(chirptrack_health{state="degraded"}[5m]) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The service keeps being degraded. /readyz and the log give the reason.

      - alert: ChirptrackNearCapacity
        expr: avg_over_time(chirptrack_real_time_factor[5m]) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The workers are over 80 % busy. Add workers, or raise the hop or the decimation.

      - alert: ChirptrackLosingBlocks
        expr: >
          rate(chirptrack_blocks_total{outcome!="estimated"}[2m])
            / ignoring(outcome) group_left rate(chirptrack_input_blocks_total[2m]) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1 % of the blocks end as {{ $labels.outcome }}. The log says why.

      - alert: ChirptrackBrokenBlocks
        # A block with a gap is never cut, so the rule above cannot see it. What did arrive of it counts as partial.
        expr: >
          (rate(chirptrack_input_missing_snapshots_total[2m])
            + ignoring(outcome) rate(chirptrack_input_snapshots_total{outcome="partial"}[2m]))
            / (rate(chirptrack_input_missing_snapshots_total[2m]) + rate(chirptrack_input_received_snapshots_total[2m]))
            > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Breaks in the input cost over 1 % of the blocks. Check the sender and the network for lost packets.

      - alert: ChirptrackMissingInput
        expr: >
          rate(chirptrack_input_missing_snapshots_total[2m])
            / (rate(chirptrack_input_missing_snapshots_total[2m]) + rate(chirptrack_input_received_snapshots_total[2m]))
            > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1 % of the snapshots never arrive. Check the sender and the network.

      - alert: ChirptrackRejectingFrames
        expr: rate(chirptrack_input_rejected_frames_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Frames are rejected for their {{ $labels.reason }}. `chirptrack inspect` names the setting to change.

      - alert: ChirptrackSlowResults
        expr: histogram_quantile(0.99, rate(chirptrack_latency_seconds_bucket{stage="total"}[2m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1 % of the results are more than a second old. The dashboard shows the slow stage.

      - alert: ChirptrackProcessesRestarting
        expr: >
          sum without (reason) (increase(chirptrack_worker_restarts_total[15m]))
            + increase(chirptrack_ingest_restarts_total[15m]) > 2.5
        labels: {severity: warning}
        annotations:
          summary: Workers or ingest keep dying or hanging. Check the log and the free memory.

      - alert: ChirptrackCalibrationSuspect
        expr: chirptrack_calibration_suspect == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Bearings may be wrong ({{ $labels.reason }}). Run `chirptrack calibrate` again.

      - alert: ChirptrackCalibrationOld
        expr: chirptrack_calibration_age_seconds > 30 * 86400
        labels: {severity: info}
        annotations:
          summary: The calibration is over 30 days old. Check a known source's bearing, or calibrate again.

      - alert: ChirptrackJammed
        expr: avg_over_time(chirptrack_jammed[2m]) > 0.5
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Interference may be hiding targets. /readyz gives its level and bearing.

      - alert: ChirptrackSearchesCutShort
        expr: >
          rate(chirptrack_cut_short_blocks_total[2m])
            / ignoring(outcome) rate(chirptrack_blocks_total{outcome="estimated"}[2m]) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 10 % of the searches reach their limit of work. Narrow the band, or shorten the blocks.

      - alert: ChirptrackChannelClipping
        expr: chirptrack_channel_clipped_ratio > 0.001
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Channel {{ $labels.channel }} is clipping. Lower its gain.

      - alert: ChirptrackChannelDead
        expr: >
          chirptrack_channel_power_dbfs
            < ignoring(channel) group_left quantile without (channel) (0.75, chirptrack_channel_power_dbfs) - 20
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Channel {{ $labels.channel }} is over 20 dB below the others. Check its cable and gain.
