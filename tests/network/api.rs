//! What a running network refuses, at the gateway and at a validator alike.

use proxima_client::api::{ErrorCode, Submission, TransferRequest, limits::MAX_BODY_BYTES};
use proxima_ledger::{AccountKey, Address, ChainId, Mode, Signature, SignedTransfer, Transfer};
use serde_json::Value;

use crate::harness::{Network, room_for, validator, wait_until};

#[tokio::test]
async fn a_bad_transfer_gets_a_4xx_that_names_the_cause_and_changes_nothing() {
    let _room = room_for(1).await;
    let network = Network::start("--validators 1").await;
    let chain = network.dir().chain().unwrap();
    let key = proxima_client::wallet::load_key(&network.dir().wallet_file()).unwrap();
    let (from, home) = (key.address(), chain.shard_of(&key.address()));
    let mut strangers = (0..).map(|index| AccountKey::derive(b"stranger", index));
    let stranger = strangers
        .find(|it| chain.shard_of(&it.address()) == home)
        .unwrap();
    network.json(&format!("wallet send {from} 1")).await;
    let (tips, gateway) = (network.wait_until_level().await, network.gateway());
    let account = gateway.account(from).await.unwrap();

    let good = Transfer {
        from,
        to: stranger.address(),
        amount: 5,
        nonce: 1,
        mode: Mode::Digest,
        existing_only: false,
    };
    let request = |key: &AccountKey, transfer, chain| {
        TransferRequest::from(Submission::from(key.sign(transfer, chain)))
    };
    let text = |request: TransferRequest| serde_json::to_string(&request).unwrap();
    let signed = |key, transfer| text(request(key, transfer, chain.id()));
    let other_chain = ChainId([7; 32]);
    let foreign = request(&key, good, other_chain);
    let labelled = TransferRequest {
        chain_id: Some(other_chain),
        ..foreign.clone()
    };
    let penniless = Transfer {
        from: stranger.address(),
        nonce: 0,
        ..good
    };
    let cases = [
        (signed(&stranger, good), 400, "bad_signature", "signature"),
        (text(foreign), 400, "bad_signature", "chain"),
        (text(labelled), 400, "wrong_chain", "chain"),
        (
            signed(&key, Transfer { nonce: 0, ..good }),
            409,
            "nonce_used",
            "nonce",
        ),
        (signed(&stranger, penniless), 422, "unfunded", ""),
        ("{\"from\": ".to_owned(), 400, "malformed_json", ""),
        ("{}".to_owned(), 400, "malformed_field", "required"),
        (
            " ".repeat(MAX_BODY_BYTES) + &signed(&key, good),
            413,
            "too_large",
            "",
        ),
    ];
    let tls = proxima_files::tls::Roots::default().client_config();
    let http = reqwest::Client::builder().tls_backend_preconfigured(tls);
    let http = http.no_proxy().build().unwrap();
    let direct = &network.entry(validator(home.0, 0)).api;
    for url in [&network.roster.gateway, direct] {
        for (body, status, code, word) in &cases {
            let post = http.post(format!("{url}/v1/transfers")).body(body.clone());
            let response = post
                .send()
                .await
                .unwrap_or_else(|error| panic!("{code}: {error:?}"));
            assert_eq!(response.status(), *status, "{code} at {url}");
            let error = &response.json::<Value>().await.unwrap()["error"];
            assert_eq!(error["code"], *code, "{error}");
            assert!(error["message"].as_str().unwrap().contains(word), "{error}");
        }
    }

    assert_eq!(gateway.transfer(good.id(chain.id())).await.unwrap(), None);
    assert_eq!(gateway.account(from).await.unwrap(), account);
    assert_eq!(network.wait_until_level().await, tips);
    // The forgeries of it have not spoiled the real transfer.
    let sent = network.json(&format!("wallet send {} 5", good.to)).await;
    assert_eq!(sent["id"], good.id(chain.id()).to_string());
}

#[tokio::test]
async fn money_at_the_all_zero_address_cannot_be_spent_with_an_all_zero_signature() {
    let _room = room_for(1).await;
    let network = Network::start("--shards 1 --validators 1").await;
    let from = Address([0; 32]);
    // The wallet would refuse to pay it. The ledger does not, since stored chains have.
    let key = proxima_client::wallet::load_key(&network.dir().wallet_file()).unwrap();
    let gift = Transfer {
        from: key.address(),
        to: from,
        amount: 50,
        nonce: 0,
        mode: Mode::Digest,
        existing_only: false,
    };
    let gift = key.sign(gift, network.dir().chain().unwrap().id());
    network.gateway().submit(&gift.into()).await.unwrap();
    wait_until("the gift", async || {
        (network.gateway().account(from).await).is_ok_and(|it| it.balance == 50)
    })
    .await;
    let transfer = Transfer {
        from,
        to: AccountKey::derive(b"thief", 0).address(),
        amount: 50,
        nonce: 0,
        mode: Mode::Digest,
        existing_only: false,
    };
    let theft = Submission::from(SignedTransfer {
        transfer,
        signature: Signature([0; 64]),
    });
    for node in [network.gateway(), network.client(validator(0, 0))] {
        let alone = node.submit(&theft).await.unwrap_err();
        let in_array = node.submit_all(&[theft]).await.unwrap().remove(0);
        for refusal in [alone.api_error().unwrap(), &in_array.unwrap_err()] {
            assert_eq!(refusal.code, ErrorCode::BadSignature);
            assert!(refusal.message.contains("small-order"), "{refusal}");
        }
    }
    assert_eq!(network.gateway().account(from).await.unwrap().balance, 50);
}
