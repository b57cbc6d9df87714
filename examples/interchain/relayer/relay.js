// node relay.js RPC_A RPC_B
//
// Opens a channel between two interchaind chains, sends tokens there and back, and lets a transfer time out.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { connect, Link } from "./relayer.js";

const endpoints = process.argv.slice(2);
if (endpoints.length !== 2) {
  console.error("usage: node relay.js RPC_A RPC_B, each like http://127.0.0.1:26657");
  process.exit(2);
}
const [relayerA, relayerB] = await Promise.all(endpoints.map((rpc) => connect(rpc, 0)));
const [alice, bob] = await Promise.all(endpoints.map((rpc) => connect(rpc, 1)));

const link = await Link.createWithNewConnections(relayerA, relayerB);
console.log(`Connected A (${alice.chainId}) and B (${bob.chainId}): each has a light client of the other.`);
const { src: channelA, dest: channelB } = await link.createChannel("A", "transfer", "transfer", 1, "ics20-1");
console.log(`Opened ${channelA.channelId} on A to ${channelB.channelId} on B.`);

const voucher = `ibc/${createHash("sha256").update(`transfer/${channelB.channelId}/stake`).digest("hex").toUpperCase()}`;
const balance = async (owner, denom) => Number((await owner.sign.getBalance(owner.senderAddress, denom)).amount);
const send = (from, channel, amount, denom, to, timeout) =>
  from.transferTokens("transfer", channel.channelId, { denom, amount: `${amount}` }, to.senderAddress, timeout);

// A sender keeps a commitment to each packet until the packet is acknowledged or has timed out.
async function relayAll(from, channel) {
  const unsettled = async () => (await from.query.ibc.channel.allPacketCommitments("transfer", channel.channelId)).commitments.length;
  assert.equal(await unsettled(), 1);
  do {
    await link.checkAndRelayPacketsAndAcks({});
  } while (await unsettled());
}

await send(alice, channelA, 1000, "stake", bob, await bob.timeoutHeight(10_000));
await relayAll(alice, channelA);
assert.equal(await balance(bob, voucher), 1000);
console.log(`Alice sent 1000stake from A, and Bob holds 1000 ${voucher} on B.`);

const beforeReturn = await balance(alice, "stake");
await send(bob, channelB, 1000, voucher, alice, await alice.timeoutHeight(10_000));
await relayAll(bob, channelB);
assert.equal(await balance(bob, voucher), 0);
assert.equal(await balance(alice, "stake"), beforeReturn + 1000);
console.log("Bob sent them back, and Alice has her 1000stake again.");

// This way round, it is A's headers that prove that the packet never came.
const deadline = await alice.timeoutHeight(1);
await send(bob, channelB, 50, "stake", alice, deadline);
const beforeRefund = await balance(bob, "stake");
while ((await alice.currentHeight()) <= deadline.revisionHeight) await alice.waitOneBlock();
await relayAll(bob, channelB);
assert.equal(await balance(bob, "stake"), beforeRefund + 50);
console.log("A transfer of 50stake from B timed out, and Bob was refunded.");
