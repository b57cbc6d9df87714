// Drives a node with CosmJS, as a wallet or an explorer would. Run it with "make test-cosmjs".
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";

import { Comet38Client, connectComet } from "@cosmjs/tendermint-rpc";

const oort = fileURLToPath(new URL("../../bin/oort", import.meta.url));
const home = mkdtempSync(join(tmpdir(), "oort-cosmjs-"));
const bytes = (text) => new TextEncoder().encode(text);
const limit = { timeout: 120_000 };
let node, address;

before(async () => {
  execFileSync(oort, ["init", "--home", home, "--chain-id", "cosmjs", "--moniker", "one", "--log_format", "json",
    "--rpc.laddr", "tcp://127.0.0.1:0", "--p2p.laddr", "/ip4/127.0.0.1/tcp/0"]);
  node = spawn(oort, ["start", "--home", home], { stdio: ["ignore", "inherit", "pipe"] });
  for await (const line of createInterface({ input: node.stderr })) {
    const entry = JSON.parse(line);
    if (entry.msg === "started") address = entry.rpc.replace("tcp://", "");
    if (entry.msg === "committed") break;
  }
  node.stderr.resume();
}, limit);

after(async () => {
  const exited = once(node, "exit");
  node.kill("SIGTERM");
  const [code] = await exited;
  rmSync(home, { recursive: true });
  assert.equal(code, 0);
}, limit);

async function connect(t, scheme) {
  const client = await connectComet(`${scheme}://${address}`);
  t.after(() => client.disconnect());
  return client;
}

function firstEvent(stream) {
  return new Promise((resolve, reject) => stream.take(1).subscribe({ next: resolve, error: reject }));
}

for (const scheme of ["http", "ws"]) {
  test(`${scheme}: connectComet picks the 0.38 client and reads the chain`, limit, async (t) => {
    const client = await connect(t, scheme);
    assert.ok(client instanceof Comet38Client);
    const { nodeInfo, syncInfo, validatorInfo } = await client.status();
    assert.deepEqual([nodeInfo.network, nodeInfo.moniker, nodeInfo.id.length], ["cosmjs", "one", 20]);
    assert.equal(validatorInfo.votingPower, 10n);
    const height = syncInfo.latestBlockHeight;
    assert.equal((await client.commit(height)).commit.signatures.length, 1);
    assert.equal((await client.validatorsAll(height)).total, 1);
    assert.equal((await client.blockchain(1, height)).blockMetas.at(-1).header.height, 1);
    assert.equal((await client.genesis()).chainId, "cosmjs");
    assert.equal((await client.abciInfo()).data, "kv");
    assert.equal(await client.health(), null);
  });

  test(`${scheme}: broadcasts, queries, searches and reads block results`, limit, async (t) => {
    const client = await connect(t, scheme);
    const tx = bytes(`${scheme}=one`);
    const { height, hash, txResult } = await client.broadcastTxCommit({ tx });
    assert.equal(txResult.code, 0);
    assert.deepEqual((await client.abciQuery({ path: "/key", data: bytes(scheme) })).value, bytes("one"));
    assert.equal((await client.tx({ hash, prove: true })).height, height);
    assert.deepEqual((await client.txSearchAll({ query: `kv.key='${scheme}'` })).txs.map((found) => found.tx), [tx]);
    assert.equal((await client.blockSearch({ query: `block.height=${height}` })).totalCount, 1);
    assert.deepEqual((await client.block(height)).block.txs.at(-1), tx);
    assert.deepEqual((await client.blockResults(height)).results.at(-1).events[0].attributes[1], { key: "key", value: scheme });

    assert.equal((await client.broadcastTxSync({ tx: bytes(`${scheme}=two`) })).code, 0);
    assert.notEqual((await client.broadcastTxSync({ tx: bytes(`malformed ${scheme}`) })).code, 0);
    assert.equal((await client.broadcastTxAsync({ tx: bytes(`${scheme}=three`) })).hash.length, 32);
  });
}

test("ws: subscribes to transactions, blocks and headers", limit, async (t) => {
  const client = await connect(t, "ws");
  const txEvent = firstEvent(client.subscribeTx("kv.key='watched'"));
  const [block, header] = await Promise.all([firstEvent(client.subscribeNewBlock()), firstEvent(client.subscribeNewBlockHeader())]);
  assert.equal(block.header.chainId, "cosmjs");
  assert.ok(header.height > 0);
  const { height } = await client.broadcastTxCommit({ tx: bytes("watched=1") });
  assert.equal((await txEvent).height, height);
});
