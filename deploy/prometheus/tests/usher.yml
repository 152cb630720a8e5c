# promtool test rules deploy/prometheus/tests/usher.yml
#
# Values are a minute apart. `1x20` is 21 ones, and `0+60x20` rises by 60 each minute.

rule_files: [../rules/usher.yml]
evaluation_interval: 1m

tests:
  - name: one alert for a cluster that stays over capacity
    interval: 1m
    input_series:
      - {series: 'usher_cluster_utilization_ratio{job="usher", instance="ns1", cluster="fra"}', values: 1.2x9 0.9x5}
      - {series: 'usher_cluster_utilization_ratio{job="usher", instance="ns2", cluster="fra"}', values: 1.1x9 0.9x5}
      # Full on both routers is not twice full.
      - {series: 'usher_cluster_utilization_ratio{job="usher", instance="ns1", cluster="ams"}', values: 1.004x15}
      - {series: 'usher_cluster_utilization_ratio{job="usher", instance="ns2", cluster="ams"}', values: 1.004x15}
      # A peak that is shed.
      - series: 'usher_cluster_utilization_ratio{job="usher", instance="ns1", cluster="nyc"}'
        values: 0.8x3 1.5x2 0.9x8
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherClusterOverCapacity, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherClusterOverCapacity
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, cluster: fra}
            exp_annotations:
              summary: fra is at 120% of its capacity
              runbook_url: docs/runbook.md#usherclusterovercapacity
      - {eval_time: 11m, alertname: UsherClusterOverCapacity, exp_alerts: []}

  - name: the worst loss counts, and routers do not add up
    interval: 1m
    input_series:
      - {series: 'usher_cluster_loss_headroom{job="usher", instance="ns1", cluster="fra"}', values: -2000x19 0x20}
      - {series: 'usher_cluster_loss_headroom{job="usher", instance="ns2", cluster="fra"}', values: -1500x19 10x20}
      - {series: 'usher_cluster_loss_headroom{job="usher", instance="ns1", cluster="ams"}', values: 9000x40}
      - {series: 'usher_cluster_loss_headroom{job="staging", instance="ns9", cluster="fra"}', values: 50x40}
    alert_rule_test:
      - {eval_time: 14m, alertname: UsherLowHeadroom, exp_alerts: []}
      - eval_time: 16m
        alertname: UsherLowHeadroom
        exp_alerts:
          - exp_labels: {severity: warning, job: usher}
            exp_annotations:
              summary: Losing the largest cluster would leave a demand of 2k without room
              runbook_url: docs/runbook.md#usherlowheadroom
      - {eval_time: 40m, alertname: UsherLowHeadroom, exp_alerts: []}

  - name: servers that are down, but not those that are drained
    interval: 1m
    input_series:
      - {series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="fra", state="down"}', values: 2x9 0x5}
      - {series: 'usher_cluster_servers{job="usher", instance="ns2", cluster="fra", state="down"}', values: 1x9 0x5}
      - series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="lon", state="reported_down"}'
        values: 1x9 0x5
      # Only its IPv6 fails.
      - {series: 'usher_cluster_state{job="usher", instance="ns1", cluster="nyc", state="degraded"}', values: 1x9 0x5}
      - {series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="ams", state="drained"}', values: 3x15}
      - {series: 'usher_cluster_state{job="usher", instance="ns1", cluster="ams", state="drained"}', values: 1x15}
      - {series: 'usher_cluster_state{job="usher", instance="ns1", cluster="ams", state="down"}', values: 0x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherServersDown, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherServersDown
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, cluster: fra}
            exp_annotations:
              summary: fra has servers that are down and not drained
              runbook_url: docs/runbook.md#usherserversdown
          - exp_labels: {severity: warning, job: usher, cluster: lon}
            exp_annotations:
              summary: lon has servers that are down and not drained
              runbook_url: docs/runbook.md#usherserversdown
          - exp_labels: {severity: warning, job: usher, cluster: nyc}
            exp_annotations:
              summary: nyc has servers that are down and not drained
              runbook_url: docs/runbook.md#usherserversdown
      - {eval_time: 15m, alertname: UsherServersDown, exp_alerts: []}

  - name: reports that stop, but not at a cluster that is drained or never had any
    interval: 1m
    input_series:
      - {series: 'usher_cluster_reports{job="usher", instance="ns1", cluster="fra", state="stale"}', values: 1x9 0x5}
      - {series: 'usher_cluster_reports{job="usher", instance="ns2", cluster="fra", state="stale"}', values: 1x9 0x5}
      # One agent of several has stopped.
      - {series: 'usher_cluster_silent_servers{job="usher", instance="ns1", cluster="lon"}', values: 1x9 0x5}
      # Its agents do not know of ns2.
      - {series: 'usher_cluster_reports{job="usher", instance="ns1", cluster="nyc", state="fresh"}', values: 1x15}
      - {series: 'usher_cluster_reports{job="usher", instance="ns2", cluster="nyc", state="never"}', values: 1x9 0x5}
      - {series: 'usher_cluster_reports{job="usher", instance="ns1", cluster="ams", state="stale"}', values: 1x15}
      - {series: 'usher_cluster_state{job="usher", instance="ns1", cluster="ams", state="drained"}', values: 1x15}
      - {series: 'usher_cluster_reports{job="usher", instance="ns1", cluster="syd", state="never"}', values: 1x15}
      - {series: 'usher_cluster_reports{job="usher", instance="ns2", cluster="syd", state="never"}', values: 1x15}
      - {series: 'usher_cluster_reports{job="usher", instance="ns2", cluster="syd", state="fresh"}', values: 0x15}
      # It is cut off from its fleet.
      - {series: 'usher_cluster_reports{job="usher", instance="ns3", cluster="tyo", state="stale"}', values: 1x15}
      - {series: 'usher_fleet_connected{job="usher", instance="ns3"}', values: 0x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherReportsStale, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherReportsStale
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, cluster: fra}
            exp_annotations:
              summary: Load reports from fra are not reaching every router
              runbook_url: docs/runbook.md#usherreportsstale
          - exp_labels: {severity: warning, job: usher, cluster: lon}
            exp_annotations:
              summary: Load reports from lon are not reaching every router
              runbook_url: docs/runbook.md#usherreportsstale
          - exp_labels: {severity: warning, job: usher, cluster: nyc}
            exp_annotations:
              summary: Load reports from nyc are not reaching every router
              runbook_url: docs/runbook.md#usherreportsstale
      - {eval_time: 15m, alertname: UsherReportsStale, exp_alerts: []}

  - name: a router that is gone or never gets ready, but not a restart
    interval: 1m
    input_series:
      - {series: 'up{job="usher", instance="ns1"}', values: 0x4 1x5}
      - {series: 'up{job="usher", instance="ns2"}', values: 1x10}
      - {series: 'usher_ready{job="usher", instance="ns2"}', values: 0x4 1x5}
      - {series: 'up{job="usher", instance="ns3"}', values: 1 1 0 1x7}
      - {series: 'up{job="node", instance="edge1"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: UsherRouterDown, exp_alerts: []}
      - eval_time: 3m
        alertname: UsherRouterDown
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 cannot be scraped, or is not ready
              runbook_url: docs/runbook.md#usherrouterdown
          - exp_labels: {severity: critical, job: usher, instance: ns2}
            exp_annotations:
              summary: ns2 cannot be scraped, or is not ready
              runbook_url: docs/runbook.md#usherrouterdown
      - {eval_time: 10m, alertname: UsherRouterDown, exp_alerts: []}

  - name: a router that sees no server, whatever the others see
    interval: 1m
    input_series:
      - {series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="fra", state="up"}', values: 0x10}
      - {series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="ams", state="up"}', values: 3 3 0x3 3x4}
      - {series: 'usher_cluster_servers{job="usher", instance="ns1", cluster="fra", state="down"}', values: 3x10}
      - {series: 'usher_cluster_servers{job="usher", instance="ns2", cluster="fra", state="up"}', values: 0x10}
      - {series: 'usher_cluster_servers{job="usher", instance="ns2", cluster="ams", state="up"}', values: 1x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: UsherEverythingDown, exp_alerts: []}
      - eval_time: 4m
        alertname: UsherEverythingDown
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 has no healthy, undrained server in any cluster
              runbook_url: docs/runbook.md#ushereverythingdown
      - {eval_time: 8m, alertname: UsherEverythingDown, exp_alerts: []}

  - name: SERVFAIL as a share of each router's replies
    interval: 1m
    input_series:
      - {series: 'usher_dns_replies_total{job="usher", instance="ns1", rcode="NOERROR"}', values: 0+570x20}
      - {series: 'usher_dns_replies_total{job="usher", instance="ns1", rcode="SERVFAIL"}', values: 0+30x10 300x9}
      # More of them, but a small share.
      - {series: 'usher_dns_replies_total{job="usher", instance="ns2", rcode="NOERROR"}', values: 0+60000x20}
      - {series: 'usher_dns_replies_total{job="usher", instance="ns2", rcode="SERVFAIL"}', values: 0+60x20}
      # Idle but for one.
      - {series: 'usher_dns_replies_total{job="usher", instance="ns3", rcode="NOERROR"}', values: 0x20}
      - {series: 'usher_dns_replies_total{job="usher", instance="ns3", rcode="SERVFAIL"}', values: 0x6 1x13}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherServfailRate, exp_alerts: []}
      - eval_time: 9m
        alertname: UsherServfailRate
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 answers 5% of its queries with SERVFAIL
              runbook_url: docs/runbook.md#usherservfailrate
      - {eval_time: 15m, alertname: UsherServfailRate, exp_alerts: []}

  - name: an allocation is old against its own interval
    interval: 1m
    input_series:
      - {series: 'usher_allocation_age_seconds{job="usher", instance="ns1"}', values: 0+60x5 1x5}
      - {series: 'usher_allocation_interval_seconds{job="usher", instance="ns1"}', values: 2x11}
      - {series: 'usher_allocation_age_seconds{job="usher", instance="ns2"}', values: 0+60x11}
      - {series: 'usher_allocation_interval_seconds{job="usher", instance="ns2"}', values: 3600x11}
    alert_rule_test:
      - {eval_time: 2m, alertname: UsherAllocationStale, exp_alerts: []}
      - eval_time: 4m
        alertname: UsherAllocationStale
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 last allocated 4m 0s ago
              runbook_url: docs/runbook.md#usherallocationstale
      - {eval_time: 11m, alertname: UsherAllocationStale, exp_alerts: []}

  - name: a refused reload, until one succeeds
    interval: 1m
    input_series:
      - {series: 'usher_reload_last_successful{job="usher", instance="ns1", kind="config"}', values: 0x9 1x5}
      - {series: 'usher_reload_last_successful{job="usher", instance="ns1", kind="map"}', values: 1x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherReloadFailed, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1, kind: config}
            exp_annotations:
              summary: ns1 refused its config files, and runs on the old ones
              runbook_url: docs/runbook.md#usherreloadfailed
      - {eval_time: 11m, alertname: UsherReloadFailed, exp_alerts: []}

  - name: geo data past 90 days
    interval: 1m
    input_series:
      # The test starts at time 0, so these are 100 and 89 days before it.
      - {series: 'usher_map_geo_build_time_seconds{job="usher", instance="ns1"}', values: -8640000x69 0x10}
      - {series: 'usher_map_geo_build_time_seconds{job="usher", instance="ns2"}', values: -7689600x80}
    alert_rule_test:
      - {eval_time: 59m, alertname: UsherGeoDataOld, exp_alerts: []}
      - eval_time: 65m
        alertname: UsherGeoDataOld
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 has geo data that is 100 days old
              runbook_url: docs/runbook.md#ushergeodataold
      - {eval_time: 80m, alertname: UsherGeoDataOld, exp_alerts: []}

  - name: a failed upgrade, until one succeeds
    interval: 1m
    input_series:
      - {series: 'usher_upgrade_last_successful{job="usher", instance="ns1"}', values: 0x9 1x5}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherUpgradeFailed, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherUpgradeFailed
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 failed to upgrade, and runs the old process
              runbook_url: docs/runbook.md#usherupgradefailed
      - {eval_time: 15m, alertname: UsherUpgradeFailed, exp_alerts: []}

  - name: drains that cannot be stored
    interval: 1m
    input_series:
      - {series: 'usher_drains_stored{job="usher", instance="ns1"}', values: 0x9 1x5}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherDrainsNotStored, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherDrainsNotStored
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 cannot keep its drains on the disk
              runbook_url: docs/runbook.md#usherdrainsnotstored
      - {eval_time: 15m, alertname: UsherDrainsNotStored, exp_alerts: []}

  - name: a query log that is down or keeps dropping, but not a burst
    interval: 1m
    input_series:
      - {series: 'usher_query_log_up{job="usher", instance="ns1", output="json_file"}', values: 0x19 1x10}
      - series: 'usher_query_log_dropped_total{job="usher", instance="ns1", output="json_file"}'
        values: 0+9x19 171x10
      - {series: 'usher_query_log_dropped_total{job="usher", instance="ns1", output="all"}', values: 0+9x19 171x10}
      - {series: 'usher_query_log_dropped_total{job="usher", instance="ns2", output="all"}', values: 0x14 5000x15}
    alert_rule_test:
      - {eval_time: 14m, alertname: UsherQueryLogIncomplete, exp_alerts: []}
      - eval_time: 18m
        alertname: UsherQueryLogIncomplete
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1, output: all}
            exp_annotations:
              summary: 'ns1 is losing query log entries (output: all)'
              runbook_url: docs/runbook.md#usherquerylogincomplete
          - exp_labels: {severity: warning, job: usher, instance: ns1, output: json_file}
            exp_annotations:
              summary: 'ns1 is losing query log entries (output: json_file)'
              runbook_url: docs/runbook.md#usherquerylogincomplete
      - {eval_time: 30m, alertname: UsherQueryLogIncomplete, exp_alerts: []}

  - name: a fleet without a leader, but not an election, nor a leader that is not scraped
    interval: 1m
    input_series:
      - {series: 'usher_fleet_role{job="usher", instance="ns1", role="leader"}', values: 0x5 1x5}
      - {series: 'usher_fleet_role{job="usher", instance="ns2", role="follower"}', values: 0x5 1x5}
      - {series: 'usher_fleet_role{job="usher", instance="ns2", role="alone"}', values: 1x5 0x5}
      - {series: 'usher_fleet_role{job="staging", instance="ns8", role="leader"}', values: 1 1 0 1x8}
      - {series: 'usher_fleet_role{job="lab", instance="ns9", role="leader"}', values: 0x11}
      - {series: 'usher_fleet_role{job="lab", instance="ns9", role="follower"}', values: 1x11}
    alert_rule_test:
      - {eval_time: 1m, alertname: UsherFleetNoLeader, exp_alerts: []}
      - eval_time: 3m
        alertname: UsherFleetNoLeader
        exp_alerts:
          - exp_labels: {severity: critical, job: usher}
            exp_annotations:
              summary: The fleet has no leader, and its nodes no longer allocate together
              runbook_url: docs/runbook.md#usherfleetnoleader
      - {eval_time: 8m, alertname: UsherFleetNoLeader, exp_alerts: []}

  - name: nodes that are cut off, but not one that differs, nor all of a fleet without a leader
    interval: 1m
    input_series:
      - {series: 'usher_fleet_role{job="usher", instance="ns1", role="leader"}', values: 1x15}
      - {series: 'usher_fleet_connected{job="usher", instance="ns1"}', values: 1x15}
      - {series: 'usher_fleet_connected{job="usher", instance="ns2"}', values: 0x9 1x5}
      - {series: 'usher_fleet_role{job="usher", instance="ns2", role="alone"}', values: 1x9 0x5}
      # It sees another that differs, which is no excuse.
      - {series: 'usher_fleet_info{job="usher", instance="ns3", node="ns3"}', values: 1x15}
      - {series: 'usher_fleet_role{job="usher", instance="ns3", role="holding"}', values: 1 1 0x13}
      - {series: 'usher_fleet_role{job="usher", instance="ns3", role="alone"}', values: 0 0 1x7 0x5}
      - {series: 'usher_fleet_node_differs{job="usher", instance="ns3", node="ns4", kind="map"}', values: 1x15}
      - {series: 'usher_fleet_info{job="usher", instance="ns4", node="ns4"}', values: 1x15}
      - {series: 'usher_fleet_role{job="usher", instance="ns4", role="alone"}', values: 1x15}
      - {series: 'usher_fleet_node_differs{job="usher", instance="ns4", node="ns4", kind="map"}', values: 1x15}
      - {series: 'usher_fleet_error{job="usher", instance="ns5"}', values: 1x9 0x5}
      - {series: 'usher_fleet_connected{job="staging", instance="ns9"}', values: 0x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherFleetNodeCutOff, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherFleetNodeCutOff
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns2}
            exp_annotations:
              summary: ns2 is cut off from NATS or from the leader
              runbook_url: docs/runbook.md#usherfleetnodecutoff
          - exp_labels: {severity: warning, job: usher, instance: ns3}
            exp_annotations:
              summary: ns3 is cut off from NATS or from the leader
              runbook_url: docs/runbook.md#usherfleetnodecutoff
          - exp_labels: {severity: warning, job: usher, instance: ns5}
            exp_annotations:
              summary: ns5 is cut off from NATS or from the leader
              runbook_url: docs/runbook.md#usherfleetnodecutoff
      - {eval_time: 11m, alertname: UsherFleetNodeCutOff, exp_alerts: []}

  - name: one alert for a silent node, and none for those that it cannot hear
    interval: 1m
    input_series:
      - {series: 'usher_fleet_role{job="usher", instance="ns1", role="leader"}', values: 1x10}
      - {series: 'usher_fleet_role{job="usher", instance="ns2", role="follower"}', values: 1x10}
      - {series: 'usher_fleet_role{job="usher", instance="ns3", role="follower"}', values: 0x10}
      - {series: 'usher_fleet_node_silent{job="usher", instance="ns1", node="ns3"}', values: 1x4 0x5}
      - {series: 'usher_fleet_node_silent{job="usher", instance="ns2", node="ns3"}', values: 1x4 0x5}
      - {series: 'usher_fleet_node_silent{job="usher", instance="ns3", node="ns1"}', values: 1x4 0x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: UsherFleetNodeSilent, exp_alerts: []}
      - eval_time: 3m
        alertname: UsherFleetNodeSilent
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, node: ns3}
            exp_annotations:
              summary: The fleet no longer hears ns3
              runbook_url: docs/runbook.md#usherfleetnodesilent
      - {eval_time: 6m, alertname: UsherFleetNodeSilent, exp_alerts: []}

  - name: a node that goes on differing, but not a rolling change
    interval: 1m
    input_series:
      - {series: 'usher_fleet_role{job="usher", instance="ns1", role="leader"}', values: 1x45}
      - {series: 'usher_fleet_node_differs{job="usher", instance="ns1", node="ns3", kind="map"}', values: 1x39 0x5}
      - series: 'usher_fleet_node_differs{job="usher", instance="ns1", node="ns2", kind="config"}'
        values: 0x25 1x9 0x9
      # Without a leader, a node holds the others against itself.
      - {series: 'usher_fleet_node_differs{job="usher", instance="ns3", node="ns1", kind="map"}', values: 1x45}
    alert_rule_test:
      - {eval_time: 29m, alertname: UsherFleetNodeDiffers, exp_alerts: []}
      - eval_time: 31m
        alertname: UsherFleetNodeDiffers
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, node: ns3, kind: map}
            exp_annotations:
              summary: The map of ns3 is not the leader's
              runbook_url: docs/runbook.md#usherfleetnodediffers
      - {eval_time: 41m, alertname: UsherFleetNodeDiffers, exp_alerts: []}

  - name: a follower lags against its interval, by its own word
    interval: 1m
    input_series:
      - {series: 'usher_fleet_info{job="usher", instance="ns2", node="ns2"}', values: 1x15}
      - {series: 'usher_fleet_role{job="usher", instance="ns2", role="follower"}', values: 1x15}
      - {series: 'usher_allocation_interval_seconds{job="usher", instance="ns2"}', values: 2x15}
      - {series: 'usher_fleet_node_lag_seconds{job="usher", instance="ns2", node="ns2"}', values: 40x9 1x5}
      - {series: 'usher_fleet_node_lag_seconds{job="usher", instance="ns2", node="ns3"}', values: 40x15}
      - {series: 'usher_fleet_info{job="usher", instance="ns3", node="ns3"}', values: 1x15}
      - {series: 'usher_fleet_role{job="usher", instance="ns3", role="follower"}', values: 1x15}
      - {series: 'usher_allocation_interval_seconds{job="usher", instance="ns3"}', values: 60x15}
      - {series: 'usher_fleet_node_lag_seconds{job="usher", instance="ns3", node="ns3"}', values: 40x15}
      # It holds, and so is cut off.
      - {series: 'usher_fleet_info{job="usher", instance="ns4", node="ns4"}', values: 1x15}
      - {series: 'usher_fleet_role{job="usher", instance="ns4", role="follower"}', values: 0x15}
      - {series: 'usher_allocation_interval_seconds{job="usher", instance="ns4"}', values: 2x15}
      - {series: 'usher_fleet_node_lag_seconds{job="usher", instance="ns4", node="ns4"}', values: 40x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherFleetNodeLagging, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherFleetNodeLagging
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns2, node: ns2}
            exp_annotations:
              summary: ns2 answers from an allocation that is 40s old
              runbook_url: docs/runbook.md#usherfleetnodelagging
      - {eval_time: 11m, alertname: UsherFleetNodeLagging, exp_alerts: []}

  - name: one alert for a node whose probes do not count
    interval: 1m
    input_series:
      - {series: 'usher_fleet_info{job="usher", instance="ns1", node="ns1"}', values: 1x15}
      - {series: 'usher_fleet_info{job="usher", instance="ns2", node="ns2"}', values: 1x15}
      - {series: 'usher_fleet_node_judges{job="usher", instance="ns1", node="ns1"}', values: 1x15}
      - {series: 'usher_fleet_node_judges{job="usher", instance="ns1", node="ns2"}', values: 0x9 1x5}
      - {series: 'usher_fleet_node_judges{job="usher", instance="ns2", node="ns2"}', values: 0x9 1x5}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherFleetNodeNotJudging, exp_alerts: []}
      - eval_time: 6m
        alertname: UsherFleetNodeNotJudging
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns2, node: ns2}
            exp_annotations:
              summary: ns2 reaches no server, so its probes do not count
              runbook_url: docs/runbook.md#usherfleetnodenotjudging
      - {eval_time: 11m, alertname: UsherFleetNodeNotJudging, exp_alerts: []}

  - name: a node lacks the fleet's DNSSEC keys, and fails a zone
    interval: 1m
    input_series:
      - {series: 'usher_dnssec_zone_refused{job="usher", instance="ns1", zone="cdn.example"}', values: 0x4 1x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: UsherDnssecZoneRefused, exp_alerts: []}
      - eval_time: 7m
        alertname: UsherDnssecZoneRefused
        exp_alerts:
          - exp_labels: {severity: critical, job: usher, instance: ns1, zone: cdn.example}
            exp_annotations:
              summary: ns1 fails every query for cdn.example, for lack of its keys
              runbook_url: docs/runbook.md#usherdnsseczonerefused

  - name: a node lacks a key that another publishes
    interval: 1m
    input_series:
      - {series: 'usher_dnssec_keys_lacking{job="usher", instance="ns1", zone="cdn.example"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 29m, alertname: UsherDnssecKeysDiffer, exp_alerts: []}
      - eval_time: 31m
        alertname: UsherDnssecKeysDiffer
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, zone: cdn.example}
            exp_annotations:
              summary: A node lacks a key of cdn.example
              runbook_url: docs/runbook.md#usherdnsseckeysdiffer

  - name: a key has signed for over two years
    interval: 1m
    input_series:
      - {series: 'usher_dnssec_key_age_seconds{job="usher", instance="ns1", zone="cdn.example", key="1"}', values: 63071000+60x90}
    alert_rule_test:
      - {eval_time: 70m, alertname: UsherDnssecKeyOld, exp_alerts: []}
      - eval_time: 80m
        alertname: UsherDnssecKeyOld
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, zone: cdn.example}
            exp_annotations:
              summary: A key of cdn.example is over two years old
              runbook_url: docs/runbook.md#usherdnsseckeyold

  - name: a roll or a withdrawal has been in one stage for 14 days
    interval: 1m
    input_series:
      - {series: 'usher_dnssec_stage_time_seconds{job="usher", instance="ns1", zone="cdn.example", stage="awaiting_parent"}', values: -1209000x90}
      - {series: 'usher_dnssec_stage_time_seconds{job="usher", instance="ns1", zone="b.example", stage="signed"}', values: -9000000x90}
    alert_rule_test:
      - {eval_time: 65m, alertname: UsherDnssecRollStuck, exp_alerts: []}
      - eval_time: 75m
        alertname: UsherDnssecRollStuck
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, zone: cdn.example}
            exp_annotations:
              summary: The keys of cdn.example have waited two weeks for their next step
              runbook_url: docs/runbook.md#usherdnssecrollstuck

  - name: a router sends signatures that are over two days old
    interval: 1m
    input_series:
      - {series: 'usher_dnssec_signature_age_seconds{job="usher", instance="ns1"}', values: 86400x4 200000x30}
    alert_rule_test:
      - {eval_time: 18m, alertname: UsherDnssecSignaturesOld, exp_alerts: []}
      - eval_time: 22m
        alertname: UsherDnssecSignaturesOld
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1}
            exp_annotations:
              summary: ns1 sends signatures that it should have renewed
              runbook_url: docs/runbook.md#usherdnssecsignaturesold

  - name: a router withholds signatures for want of budget
    interval: 1m
    input_series:
      - {series: 'usher_dnssec_signatures_withheld_total{job="usher", instance="ns1", subject="invented"}', values: 0x4 100+100x30}
    alert_rule_test:
      - {eval_time: 15m, alertname: UsherDnssecBudgetSpent, exp_alerts: []}
      - eval_time: 25m
        alertname: UsherDnssecBudgetSpent
        exp_alerts:
          - exp_labels: {severity: warning, job: usher, instance: ns1, subject: invented}
            exp_annotations:
              summary: ns1 cannot sign all replies for invented names
              runbook_url: docs/runbook.md#usherdnssecbudgetspent
