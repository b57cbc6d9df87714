# For "promtool test rules". A rule that joins series never fires if their labels do not match.
rule_files: [../../docs/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'cometbft_consensus_validator_missed_blocks{instance="sick", validator_address="A"}', values: 0+50x20}
      - {series: 'cometbft_consensus_validator_missed_blocks{instance="well", validator_address="B"}', values: 0+5x20}
      - {series: 'cometbft_consensus_block_interval_seconds_count{instance="sick"}', values: 0+60x20}
      - {series: 'cometbft_consensus_block_interval_seconds_count{instance="well"}', values: 0+60x20}
      - {series: 'cometbft_consensus_waiting_seconds{instance="sick"}', values: 0+60x20}
      - {series: 'cometbft_consensus_waiting_seconds{instance="well"}', values: 1+0x20}
      - {series: 'cometbft_blocksync_syncing{instance="sick"}', values: 0+0x20}
      - {series: 'cometbft_blocksync_syncing{instance="well"}', values: 0+0x20}
      - {series: 'cometbft_consensus_online_validators_power{instance="sick"}', values: 75+0x20}
      - {series: 'cometbft_consensus_online_validators_power{instance="well"}', values: 90+0x20}
      - {series: 'cometbft_consensus_validators_power{instance="sick"}', values: 100+0x20}
      - {series: 'cometbft_consensus_validators_power{instance="well"}', values: 100+0x20}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="OortValidatorMissesBlocks", instance="sick"}', value: 1}
          - {labels: '{alertname="OortChainStalled", instance="sick"}', value: 1}
          - {labels: '{alertname="OortQuorumAtRisk", instance="sick"}', value: 1}
