# For `promtool test rules`. In each test the instance "bad" must fire, and "good", just short of the limit, must not.
rule_files:
  - ../../docker/prometheus/alerts.yml
evaluation_interval: 30s

tests:
  - name: a failed scrape, but not a single one
    interval: 30s
    input_series:
      - {series: 'up{job="chirptrack", instance="bad"}', values: 0x9}
      - {series: 'up{job="chirptrack", instance="good"}', values: 1 1 1 1 0 1}
    alert_rule_test:
      - {eval_time: 30s, alertname: ChirptrackDown, exp_alerts: []}
      - eval_time: 2m
        alertname: ChirptrackDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, job: chirptrack}
            exp_annotations:
              summary: Prometheus cannot scrape the service. Check that it runs, and its [http] host.

  - name: no target at all
    interval: 30s
    input_series:
      - {series: 'up{job="other"}', values: 1x9}
    alert_rule_test:
      - {eval_time: 30s, alertname: ChirptrackDown, exp_alerts: []}
      - eval_time: 2m
        alertname: ChirptrackDown
        exp_alerts:
          - exp_labels: {severity: critical, job: chirptrack}
            exp_annotations:
              summary: Prometheus cannot scrape the service. Check that it runs, and its [http] host.

  - name: lasting silence, but not a first start
    interval: 30s
    input_series:
      - {series: 'chirptrack_ready{instance="bad"}', values: 0x20}
      - {series: 'chirptrack_ready{instance="good"}', values: 0x8 1x12}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackNotReady, exp_alerts: []}
      - eval_time: 6m
        alertname: ChirptrackNotReady
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations:
              summary: The service has no data or no warm worker. /readyz gives the reason.

  - name: an input that stops, or is mostly absent, but not a sender's restart
    interval: 30s
    input_series:
      - {series: 'chirptrack_health{instance="bad", state="no_data"}', values: 0x4 1x20}
      - {series: 'chirptrack_health{instance="bad-fitful", state="no_data"}', values: 0x4 1 1 1 1 0 1 1 1 1 0 1 1}
      - {series: 'chirptrack_health{instance="good", state="no_data"}', values: 0x7 1 1 1 0x12}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackInputSilent, exp_alerts: []}
      - eval_time: 6m
        alertname: ChirptrackInputSilent
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, state: no_data}
            exp_annotations:
              summary: Input has been absent for most of the last minutes. /readyz says whether a sender is connected.
          - exp_labels: {severity: critical, instance: bad-fitful, state: no_data}
            exp_annotations:
              summary: Input has been absent for most of the last minutes. /readyz says whether a sender is connected.

  - name: zeros in every channel, but not a faint one, nor the levels left by an input that has stopped
    interval: 30s
    input_series:
      - {series: 'chirptrack_channel_power_dbfs{instance="bad", channel="0"}', values: -300x10}
      - {series: 'chirptrack_channel_power_dbfs{instance="bad", channel="1"}', values: -300x10}
      - {series: 'chirptrack_ready{instance="bad"}', values: 1x10}
      - {series: 'chirptrack_channel_power_dbfs{instance="good", channel="0"}', values: -300x10}
      - {series: 'chirptrack_channel_power_dbfs{instance="good", channel="1"}', values: -180x10}
      - {series: 'chirptrack_ready{instance="good"}', values: 1x10}
      - {series: 'chirptrack_channel_power_dbfs{instance="stopped", channel="0"}', values: -300x10}
      - {series: 'chirptrack_ready{instance="stopped"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: ChirptrackInputDead, exp_alerts: []}
      - eval_time: 3m
        alertname: ChirptrackInputDead
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations:
              summary: Frames arrive, but every sample is zero. Check that the front end is powered and receiving.

  - name: degraded throughout, or every other scrape, but not for two minutes, nor now and then
    interval: 30s
    input_series:
      - {series: 'chirptrack_health{instance="bad", state="degraded"}', values: 0x10 1x20}
      - {series: 'chirptrack_health{instance="bad-fitful", state="degraded"}', values: 0x10 1 0 1 0 1 0 1 0 1 0 1 0 1 0 1 0 1 0 1 0}
      - {series: 'chirptrack_health{instance="good", state="degraded"}', values: 0x14 1x3 0x12}
      - {series: 'chirptrack_health{instance="good-fitful", state="degraded"}', values: 0x10 1 0x5 1 0x5 1 0x5}
    alert_rule_test:
      - {eval_time: 10m, alertname: ChirptrackDegraded, exp_alerts: []}
      - eval_time: 13m
        alertname: ChirptrackDegraded
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, state: degraded}
            exp_annotations:
              summary: The service keeps being degraded. /readyz and the log give the reason.
          - exp_labels: {severity: warning, instance: bad-fitful, state: degraded}
            exp_annotations:
              summary: The service keeps being degraded. /readyz and the log give the reason.

  - name: little headroom
    interval: 30s
    input_series:
      - {series: 'chirptrack_real_time_factor{instance="bad"}', values: 0.85x30}
      - {series: 'chirptrack_real_time_factor{instance="good"}', values: 0.75x30}
    alert_rule_test:
      - {eval_time: 9m, alertname: ChirptrackNearCapacity, exp_alerts: []}
      - eval_time: 11m
        alertname: ChirptrackNearCapacity
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: The workers are over 80 % busy. Add workers, or raise the hop or the decimation.

  - name: shedding
    interval: 30s
    input_series:
      - {series: 'chirptrack_input_blocks_total{instance="bad"}', values: 0+1000x20}
      - {series: 'chirptrack_input_blocks_total{instance="good"}', values: 0+1000x20}
      - {series: 'chirptrack_blocks_total{instance="bad", outcome="estimated"}', values: 0+985x20}
      - {series: 'chirptrack_blocks_total{instance="good", outcome="estimated"}', values: 0+995x20}
      - {series: 'chirptrack_blocks_total{instance="bad", outcome="shed"}', values: 0+15x20}
      - {series: 'chirptrack_blocks_total{instance="good", outcome="shed"}', values: 0+5x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackLosingBlocks, exp_alerts: []}
      - eval_time: 7m
        alertname: ChirptrackLosingBlocks
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, outcome: "shed"}
            exp_annotations:
              summary: Over 1 % of the blocks end as shed. The log says why.

  - name: one packet in 300 lost from a DCA1000, which no other rule sees, but not rare gaps, nor one long one
    interval: 30s
    input_series:
      - {series: 'chirptrack_input_received_snapshots_total{instance="bad"}', values: 0+9952x20}
      - {series: 'chirptrack_input_missing_snapshots_total{instance="bad"}', values: 0+48x20}
      - {series: 'chirptrack_input_snapshots_total{instance="bad", outcome="partial"}', values: 0+3950x20}
      - {series: 'chirptrack_input_received_snapshots_total{instance="good"}', values: 0+9999x20}
      - {series: 'chirptrack_input_missing_snapshots_total{instance="good"}', values: 0+1x20}
      - {series: 'chirptrack_input_snapshots_total{instance="good", outcome="partial"}', values: 0+80x20}
      - {series: 'chirptrack_input_received_snapshots_total{instance="once"}', values: 0+10000x20}
      - {series: 'chirptrack_input_missing_snapshots_total{instance="once"}', values: 0x8 50000x12}
      - {series: 'chirptrack_input_snapshots_total{instance="once", outcome="partial"}', values: 0x8 5000x12}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackBrokenBlocks, exp_alerts: []}
      - {eval_time: 7m, alertname: ChirptrackMissingInput, exp_alerts: []}
      - eval_time: 7m
        alertname: ChirptrackBrokenBlocks
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: Breaks in the input cost over 1 % of the blocks. Check the sender and the network for lost packets.

  - name: gaps in the input
    interval: 30s
    input_series:
      - {series: 'chirptrack_input_received_snapshots_total{instance="bad"}', values: 0+1000x20}
      - {series: 'chirptrack_input_received_snapshots_total{instance="good"}', values: 0+1000x20}
      - {series: 'chirptrack_input_missing_snapshots_total{instance="bad"}', values: 0+15x20}
      - {series: 'chirptrack_input_missing_snapshots_total{instance="good"}', values: 0+5x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackMissingInput, exp_alerts: []}
      - eval_time: 7m
        alertname: ChirptrackMissingInput
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: Over 1 % of the snapshots never arrive. Check the sender and the network.

  - name: steady rejection, but not one burst
    interval: 30s
    input_series:
      - {series: 'chirptrack_input_rejected_frames_total{instance="bad", reason="header"}', values: 0+1x20}
      - {series: 'chirptrack_input_rejected_frames_total{instance="good", reason="header"}', values: 0 900x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackRejectingFrames, exp_alerts: []}
      - eval_time: 7m
        alertname: ChirptrackRejectingFrames
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, reason: "header"}
            exp_annotations:
              summary: Frames are rejected for their header. `chirptrack inspect` names the setting to change.

  - name: old results
    interval: 30s
    input_series:
      - {series: 'chirptrack_latency_seconds_bucket{instance="bad", stage="total", le="1.0"}', values: 0+980x20}
      - {series: 'chirptrack_latency_seconds_bucket{instance="good", stage="total", le="1.0"}', values: 0+995x20}
      - {series: 'chirptrack_latency_seconds_bucket{instance="bad", stage="total", le="2.5"}', values: 0+1000x20}
      - {series: 'chirptrack_latency_seconds_bucket{instance="good", stage="total", le="2.5"}', values: 0+1000x20}
      - {series: 'chirptrack_latency_seconds_bucket{instance="bad", stage="total", le="+Inf"}', values: 0+1000x20}
      - {series: 'chirptrack_latency_seconds_bucket{instance="good", stage="total", le="+Inf"}', values: 0+1000x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackSlowResults, exp_alerts: []}
      - eval_time: 7m
        alertname: ChirptrackSlowResults
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, stage: total}
            exp_annotations:
              summary: Over 1 % of the results are more than a second old. The dashboard shows the slow stage.

  - name: three restarts of any kind, but not two
    interval: 30s
    input_series:
      - {series: 'chirptrack_worker_restarts_total{instance="bad", reason="died"}', values: 0x9 1x20}
      - {series: 'chirptrack_worker_restarts_total{instance="good", reason="died"}', values: 0x9 2x20}
      - {series: 'chirptrack_worker_restarts_total{instance="bad", reason="hung"}', values: 0x14 1x15}
      - {series: 'chirptrack_worker_restarts_total{instance="good", reason="hung"}', values: 0x30}
      - {series: 'chirptrack_ingest_restarts_total{instance="bad"}', values: 0x24 1x5}
      - {series: 'chirptrack_ingest_restarts_total{instance="good"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 11m, alertname: ChirptrackProcessesRestarting, exp_alerts: []}
      - eval_time: 14m
        alertname: ChirptrackProcessesRestarting
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: Workers or ingest keep dying or hanging. Check the log and the free memory.

  - name: a suspect calibration
    interval: 30s
    input_series:
      - {series: 'chirptrack_calibration_suspect{instance="bad", reason="retune"}', values: 1x20}
      - {series: 'chirptrack_calibration_suspect{instance="good", reason="retune"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackCalibrationSuspect, exp_alerts: []}
      - eval_time: 6m
        alertname: ChirptrackCalibrationSuspect
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, reason: "retune"}
            exp_annotations:
              summary: Bearings may be wrong (retune). Run `chirptrack calibrate` again.

  - name: an old calibration
    interval: 30s
    input_series:
      - {series: 'chirptrack_calibration_age_seconds{instance="bad"}', values: 2591900+30x20}
      - {series: 'chirptrack_calibration_age_seconds{instance="good"}', values: 86400+30x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: ChirptrackCalibrationOld, exp_alerts: []}
      - eval_time: 3m
        alertname: ChirptrackCalibrationOld
        exp_alerts:
          - exp_labels: {severity: info, instance: bad}
            exp_annotations:
              summary: The calibration is over 30 days old. Check a known source's bearing, or calibrate again.

  - name: jamming, even with pauses
    interval: 30s
    input_series:
      - {series: 'chirptrack_jammed{instance="bad"}', values: 0 0 0 0 1 1 1 0 1 1 1 0 1 1 1}
      - {series: 'chirptrack_jammed{instance="good"}', values: 0 0 0 0 1 0 0 0 1 0 0 0 1 0 0}
    alert_rule_test:
      - {eval_time: 2m, alertname: ChirptrackJammed, exp_alerts: []}
      - eval_time: 6m
        alertname: ChirptrackJammed
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: Interference may be hiding targets. /readyz gives its level and bearing.

  - name: searches cut short
    interval: 30s
    input_series:
      - {series: 'chirptrack_cut_short_blocks_total{instance="bad"}', values: 0+20x20}
      - {series: 'chirptrack_blocks_total{instance="bad", outcome="estimated"}', values: 0+100x20}
      - {series: 'chirptrack_cut_short_blocks_total{instance="good"}', values: 0+5x20}
      - {series: 'chirptrack_blocks_total{instance="good", outcome="estimated"}', values: 0+100x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackSearchesCutShort, exp_alerts: []}
      - eval_time: 7m
        alertname: ChirptrackSearchesCutShort
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: Over 10 % of the searches reach their limit of work. Narrow the band, or shorten the blocks.

  - name: clipping
    interval: 30s
    input_series:
      - {series: 'chirptrack_channel_clipped_ratio{instance="bad", channel="3"}', values: 0.002x20}
      - {series: 'chirptrack_channel_clipped_ratio{instance="good", channel="3"}', values: 0.0005x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackChannelClipping, exp_alerts: []}
      - eval_time: 6m
        alertname: ChirptrackChannelClipping
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, channel: "3"}
            exp_annotations:
              summary: Channel 3 is clipping. Lower its gain.

  - name: a dead channel
    interval: 30s
    input_series:
      - {series: 'chirptrack_channel_power_dbfs{instance="bad", channel="0"}', values: -20+0x20}
      - {series: 'chirptrack_channel_power_dbfs{instance="good", channel="0"}', values: -20+0x20}
      - {series: 'chirptrack_channel_power_dbfs{instance="bad", channel="1"}', values: -45+0x20}
      - {series: 'chirptrack_channel_power_dbfs{instance="good", channel="1"}', values: -38+0x20}
      - {series: 'chirptrack_channel_power_dbfs{instance="bad", channel="2"}', values: -21+0x20}
      - {series: 'chirptrack_channel_power_dbfs{instance="good", channel="2"}', values: -21+0x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: ChirptrackChannelDead, exp_alerts: []}
      - eval_time: 6m
        alertname: ChirptrackChannelDead
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, channel: "1"}
            exp_annotations:
              summary: Channel 1 is over 20 dB below the others. Check its cable and gain.
