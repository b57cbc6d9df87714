# Prometheus alert rules for an Oort node. See ../monitoring.md.
groups:
  - name: oort
    rules:
      - alert: OortNodeDown
        expr: up{job="oort"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. See its log, and start it again."

      - alert: OortNeedsAnOperator
        expr: cometbft_consensus_trouble == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot go on unaided. Its /health has the cause and the remedy."

      - alert: OortChainStalled
        expr: cometbft_consensus_waiting_seconds > 60 and (cometbft_blocksync_syncing == 0 or cometbft_p2p_peers == 0)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has waited over a minute for a block. Its /consensus_state says for whom."

      - alert: OortQuorumAtRisk
        expr: cometbft_consensus_online_validators_power / cometbft_consensus_validators_power < 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sees under 80% of the power online, and the chain stops at two thirds. Its /consensus_state says who is there."

      - alert: OortValidatorMissesBlocks
        expr: >
          increase(cometbft_consensus_validator_missed_blocks[10m])
          / ignoring (validator_address) increase(cometbft_consensus_block_interval_seconds_count[10m]) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is missing from most commits. Check its signer, its links and its load."

      - alert: OortNoPeers
        expr: cometbft_p2p_peers == 0 and cometbft_consensus_validators > 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no peers. Check p2p.persistent_peers and the firewall."

      - alert: OortStillCatchingUp
        expr: cometbft_blocksync_syncing == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has been behind the chain for half an hour."

      - alert: OortEvidenceCommitted
        expr: max_over_time(cometbft_consensus_byzantine_validators[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A block holds evidence against a validator. Make sure that yours runs on one host only."

      - alert: OortMempoolFull
        expr: rate(cometbft_mempool_rejected_txs[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses transactions for lack of room."

      - alert: OortIndexBehind
        expr: cometbft_txindex_lag_blocks > 32
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The index of {{ $labels.instance }} is behind, so searches wait or fail."
