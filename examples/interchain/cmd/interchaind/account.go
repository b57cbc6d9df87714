package main

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/cosmos/cosmos-sdk/client"
	clienttx "github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
)

const gasLimit = 400_000

// An account's secret key is the SHA-256 of "account N", so anybody can sign for it.
type account struct {
	secret  cryptotypes.PrivKey
	public  cryptotypes.PubKey
	address sdk.AccAddress
}

func numberedAccount(number uint64) account {
	seed := sha256.Sum256(fmt.Append(nil, "account ", number))
	secret := &secp256k1.PrivKey{Key: seed[:]}
	public := secret.PubKey()
	return account{secret: secret, public: public, address: sdk.AccAddress(public.Address())}
}

func (a account) sign(config client.TxConfig, as authsigning.SignerData, memo string, message sdk.Msg) (sdk.Tx, error) {
	const mode = signing.SignMode_SIGN_MODE_DIRECT
	builder := config.NewTxBuilder()
	builder.SetGasLimit(gasLimit)
	builder.SetMemo(memo)
	if err := builder.SetMsgs(message); err != nil {
		return nil, err
	}
	// The signed bytes name the signer, so a blank signature goes in first.
	if err := builder.SetSignatures(signing.SignatureV2{PubKey: a.public, Sequence: as.Sequence, Data: &signing.SingleSignatureData{SignMode: mode}}); err != nil {
		return nil, err
	}
	as.Address, as.PubKey = a.address.String(), a.public
	signature, err := clienttx.SignWithPrivKey(context.Background(), mode, as, builder, a.secret, config, as.Sequence)
	if err != nil {
		return nil, err
	}
	err = builder.SetSignatures(signature)
	return builder.GetTx(), err
}
