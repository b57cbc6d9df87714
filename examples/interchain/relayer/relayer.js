// @confio/relayer, fitted to ibc-go v10. It needs both changes whichever engine runs the chains.
import { createHash } from "node:crypto";
// The package's index loads its test tools, which it does not install.
import { IbcClient } from "@confio/relayer/build/lib/ibcclient.js";
import { DirectSecp256k1Wallet } from "@cosmjs/proto-signing";
import { GasPrice } from "@cosmjs/stargate";
import { HttpClient } from "@cosmjs/tendermint-rpc";

export { Link } from "@confio/relayer/build/lib/link.js";

// ibc-go's events give a packet's data and acknowledgement only in hex, and the relayer reads them as text.
function addPlainAttributes(answer) {
  if (answer === null || typeof answer !== "object") return;
  Object.values(answer).forEach(addPlainAttributes);
  for (const name of ["packet_data", "packet_ack"]) {
    const hex = answer.attributes?.find(({ key }) => key === `${name}_hex`);
    if (hex) answer.attributes.push({ key: name, value: Buffer.from(hex.value, "hex").toString() });
  }
}

const { execute } = HttpClient.prototype;
HttpClient.prototype.execute = async function (request) {
  const answer = await execute.call(this, request);
  addPlainAttributes(answer);
  return answer;
};

// An unordered channel has no next sequence, and ibc-go refuses the 0 that the relayer would send for it.
const { timeoutPackets } = IbcClient.prototype;
IbcClient.prototype.timeoutPackets = function (packets, proofs, nextSequences, height) {
  return timeoutPackets.call(this, packets, proofs, nextSequences.map((sequence) => sequence || 1n), height);
};

// connect signs as one of the accounts that "interchaind genesis" funds.
export async function connect(rpc, account) {
  const wallet = await DirectSecp256k1Wallet.fromKey(createHash("sha256").update(`account ${account}`).digest());
  const [{ address }] = await wallet.getAccounts();
  return IbcClient.connectWithSigner(rpc, wallet, address, {
    gasPrice: GasPrice.fromString("0.001stake"),
    estimatedBlockTime: 200,
    estimatedIndexerTime: 50,
    broadcastPollIntervalMs: 200,
  });
}
