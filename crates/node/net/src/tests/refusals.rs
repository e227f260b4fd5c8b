use rustls::client::AlwaysResolvesClientRawPublicKeys;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::*;
use crate::limits::MAX_HANDSHAKES;

fn become_stranger(config: &mut Config) {
    config.seed = Seed::new([99; 32]);
    config.validators[1].key = config.seed.public_key().unwrap();
}

/// Has validator 0, or else 1, dial the other. Validator 1 runs on a changed configuration.
async fn refused(dialer: usize, change: fn(&mut Config), reasons: [Refusal; 2]) {
    let shard = Shard::new(2);
    let nodes = [shard.start(0), shard.start_with(1, change)];
    nodes[dialer].send(validator(1 - dialer as u32), 0);
    nodes[dialer].await_drop(DropReason::Stale).await;
    for (node, reason) in nodes.iter().zip(reasons) {
        node.await_refusal(reason).await;
        assert!(node.inbound.is_empty());
        assert!(node.counts().written.is_empty());
    }
}

#[tokio::test]
async fn a_caller_with_an_unknown_key() {
    refused(
        1,
        become_stranger,
        [Refusal::UnknownKey, Refusal::BadHandshake],
    )
    .await;
}

#[tokio::test]
async fn another_chain() {
    refused(
        0,
        |config| config.chain_id[31] ^= 1,
        [Refusal::WrongChain; 2],
    )
    .await;
}

#[tokio::test]
async fn a_stranger_at_the_dialled_address() {
    refused(
        0,
        become_stranger,
        [Refusal::WrongKey, Refusal::BadHandshake],
    )
    .await;
}

#[tokio::test]
async fn another_pinned_validator_at_the_dialled_address() {
    let mut shard = Shard::new(3);
    shard.validators[1].address = shard.validators[2].address.clone();
    let (a, c) = (shard.start(0), shard.start(2));
    a.send(validator(1), 0);
    a.await_refusal(Refusal::WrongKey).await;
    assert!(c.inbound.is_empty());
}

#[tokio::test]
async fn a_validator_of_another_shard() {
    let shard = Shard::new(2);
    let a = shard.start_with(0, |config| config.validators[1].shard = 1);
    a.send(Peer::Validator { shard: 1, index: 1 }, 0);
    assert_eq!(a.counts().dropped, [DropReason::UnknownPeer]);
    let b = shard.start(1);
    b.send(validator(0), 0);
    a.await_refusal(Refusal::UnknownKey).await;
}

#[tokio::test]
async fn a_pinned_public_key_without_its_secret() {
    let shard = Shard::new(2);
    let a = shard.start(0);
    let stranger = Seed::new([99; 32]);
    let (_, mut claimed) = tls::credentials(&seed(Role::Coordinator)).unwrap();
    claimed.key = tls::credentials(&stranger).unwrap().1.key;
    let settings = tls::Tls::new(&stranger, Default::default()).unwrap();
    let mut client = (**settings.connector(shard.validators[0].key).config()).clone();
    client.client_auth_cert_resolver =
        Arc::new(AlwaysResolvesClientRawPublicKeys::new(Arc::new(claimed)));

    let tcp = TcpStream::connect(&shard.validators[0].address)
        .await
        .unwrap();
    let name = tcp.peer_addr().unwrap().ip().into();
    let _stream = TlsConnector::from(Arc::new(client))
        .connect(name, tcp)
        .await
        .unwrap();
    a.await_refusal(Refusal::BadHandshake).await;
}

#[tokio::test]
async fn another_wire_version() {
    let shard = Shard::new(2);
    let a = shard.start(0);
    let mut stream = shard.reach_first(&shard.endpoint(1)).await;
    stream.write_u16_le(WIRE_VERSION + 1).await.unwrap();
    a.await_refusal(Refusal::WrongVersion).await;
    assert_eq!(stream.read_u16_le().await.unwrap(), WIRE_VERSION);
}

#[tokio::test]
async fn an_oversized_frame() {
    let shard = Shard::new(2);
    let a = shard.start(0);
    let mut stream = shard.greet_first(&shard.endpoint(1)).await;
    stream
        .write_u32_le(MAX_FRAME_BYTES as u32 + 1)
        .await
        .unwrap();
    a.await_refusal(Refusal::OversizedFrame).await;
    assert!(timeout(DEADLINE, stream.read_u8()).await.unwrap().is_err());
}

#[tokio::test]
async fn garbage_which_harms_no_link() {
    let shard = Shard::new(2);
    let (mut a, b) = (shard.start(0), shard.start(1));
    b.pass(&mut a, 0).await;
    let mut tcp = TcpStream::connect(&shard.validators[0].address)
        .await
        .unwrap();
    tcp.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
    a.await_refusal(Refusal::BadHandshake).await;
    b.pass(&mut a, 1).await;
}

#[tokio::test]
async fn a_caller_that_says_nothing() {
    let shard = Shard::new(1);
    let a = shard.start_with(0, |config| config.patience = Duration::from_millis(100));
    let mut tcp = TcpStream::connect(&shard.validators[0].address)
        .await
        .unwrap();
    a.await_refusal(Refusal::HandshakeTimeout).await;
    assert!(timeout(DEADLINE, tcp.read_u8()).await.unwrap().is_err());
}

#[tokio::test]
async fn the_oldest_stranger_when_they_hold_every_handshake() {
    let shard = Shard::new(2);
    let (mut a, b) = (shard.start(0), shard.start(1));
    let mut strangers = Vec::new();
    for _ in 0..MAX_HANDSHAKES {
        strangers.push(
            TcpStream::connect(&shard.validators[0].address)
                .await
                .unwrap(),
        );
    }
    b.pass(&mut a, 0).await;
    assert_eq!(a.counts().refused, [Refusal::TooManyHandshakes]);
    assert!(
        timeout(DEADLINE, strangers[0].read_u8())
            .await
            .unwrap()
            .is_err()
    );
}

#[test]
fn a_bad_configuration_with_its_cause() {
    let shard = Shard::new(2);
    let check = |change: fn(&mut Config), cause: &str| {
        let mut config = shard.config(Role::Validator { shard: 0, index: 0 });
        change(&mut config);
        let error =
            Network::start(config, None, Arc::new(Mutex::new(Counts::default()))).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    };
    check(|c| c.seed = Seed::new([1; 32]), "not the one pinned");
    check(|c| c.validators[1].index = 0, "listed twice");
    check(
        |c| c.validators[1].key = c.coordinator_key,
        "shares its network key",
    );
    check(|c| c.validators[1].address = "node".into(), "host:port");
    check(
        |c| c.validators[1].address = "http://node:1".into(),
        "host:port",
    );
    check(|c| c.patience = Duration::ZERO, "patience");
    check(
        |c| c.shaping.get_or_insert_default().bytes_per_second = Some(0),
        "bandwidth",
    );
    check(|c| c.node_bytes_per_second = Some(0), "bandwidth");
    check(|c| c.jitter = Duration::MAX, "jitter");
    check(|_| {}, "tokio runtime");
}

#[test]
fn a_seed_gives_the_standard_key_and_is_not_printed() {
    // The first vector of RFC 8032.
    let bytes = hex::decode("9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60");
    let seed = Seed::new(bytes.unwrap().try_into().unwrap());
    assert_eq!(
        hex::encode(seed.public_key().unwrap()),
        "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a"
    );
    assert_eq!(format!("{seed:?}"), "Seed(..)");
}
