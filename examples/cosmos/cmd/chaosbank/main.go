// Command chaosbank gives "oort chaos" a genesis and bank transfers for the example chain:
//
//	chaosbank genesis                    reads a testnet's genesis, and prints the chain's
//	chaosbank transfers CHAIN-ID SENDER  prints one account's transfers, in order, for ever
//
// Its keys follow from their numbers, so anybody can spend these coins.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"

	"cosmossdk.io/log/v2"
	dbm "github.com/cosmos/cosmos-db"
	clienttx "github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/oortbft/oort/examples/cosmos/app"
)

// senders is the number of accounts that can send. The validators' accounts follow them.
const senders = 64

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "chaosbank:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	blank, err := app.New(log.NewNopLogger(), dbm.NewMemDB())
	switch {
	case err != nil:
		return err
	case len(args) == 1 && args[0] == "genesis":
		return printGenesis(blank)
	case len(args) != 3 || args[0] != "transfers":
		return errors.New(`use "genesis" or "transfers CHAIN-ID SENDER"`)
	}
	sender, err := strconv.ParseUint(args[2], 10, 64)
	if err != nil || sender >= senders {
		return fmt.Errorf("the sender must be a number below %d, not %q", senders, args[2])
	}
	return printTransfers(blank, args[1], sender)
}

func keyOf(account uint64) *secp256k1.PrivKey {
	return secp256k1.GenPrivKeyFromSecret(fmt.Append(nil, "chaosbank ", account))
}

func addressOf(account uint64) sdk.AccAddress {
	return sdk.AccAddress(keyOf(account).PubKey().Address())
}

func printTransfers(blank *app.App, chainID string, sender uint64) error {
	for sequence := uint64(0); ; sequence++ {
		transfer := banktypes.NewMsgSend(addressOf(sender), addressOf(sequence%senders), sdk.NewCoins(sdk.NewInt64Coin(sdk.DefaultBondDenom, 1)))
		tx, err := sign(blank, transfer, keyOf(sender), authsigning.SignerData{ChainID: chainID, AccountNumber: sender, Sequence: sequence})
		if err != nil {
			return err
		}
		encoded, err := blank.TxConfig.TxEncoder()(tx)
		if err != nil {
			return err
		}
		if _, err := fmt.Printf("0x%x\n", encoded); err != nil {
			return err
		}
	}
}

func sign(blank *app.App, message sdk.Msg, key *secp256k1.PrivKey, signer authsigning.SignerData) (sdk.Tx, error) {
	const mode = signing.SignMode_SIGN_MODE_DIRECT
	signer.PubKey, signer.Address = key.PubKey(), sdk.AccAddress(key.PubKey().Address()).String()
	builder := blank.TxConfig.NewTxBuilder()
	builder.SetGasLimit(400_000)
	// The signature covers the signer's entry, so that goes in first.
	entry := signing.SignatureV2{PubKey: signer.PubKey, Sequence: signer.Sequence, Data: &signing.SingleSignatureData{SignMode: mode}}
	if err := errors.Join(builder.SetMsgs(message), builder.SetSignatures(entry)); err != nil {
		return nil, err
	}
	entry, err := clienttx.SignWithPrivKey(context.Background(), mode, signer, builder, key, blank.TxConfig, signer.Sequence)
	if err != nil {
		return nil, err
	}
	err = builder.SetSignatures(entry)
	return builder.GetTx(), err
}
