//! Loopback ports that stay free between choosing them and a node binding them.
//!
//! Two things could take a port in that gap, or while its node is dead. The kernel could hand it to
//! an outgoing connection, so ports are chosen outside the ephemeral range. Another network could
//! choose it too, so each network holds the UDP port of the same number as a claim, which needs no
//! file and ends with the process.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket},
    ops::RangeInclusive,
};

use proxima_store::Shortage;
use rand::seq::SliceRandom;

use crate::ClusterError;

/// Above most well-known services, and below Kubernetes' node ports and the usual ephemeral ranges.
const CANDIDATES: RangeInclusive<u16> = 12_000..=29_999;
const EPHEMERAL_RANGE_FILE: &str = "/proc/sys/net/ipv4/ip_local_port_range";

/// Ports that no other network will choose while this value lives.
#[derive(Debug, Default)]
pub(crate) struct Ports {
    claims: Vec<UdpSocket>,
    /// Those still to try, the best last.
    untried: Option<Vec<u16>>,
}

impl Ports {
    /// Claims `address`, unless something listens there or another network has claimed it.
    pub fn claim(&mut self, address: SocketAddr) -> Result<bool, ClusterError> {
        let claim =
            UdpSocket::bind(address).and_then(|claim| TcpListener::bind(address).map(|_| claim));
        match claim {
            Ok(claim) => {
                self.claims.push(claim);
                Ok(true)
            }
            // No other port would do better.
            Err(cause) if Shortage::named_in(&cause.to_string()).is_some() => Err(
                ClusterError::io("claim", address.to_string().as_ref())(cause),
            ),
            Err(_) => Ok(false),
        }
    }

    /// Claims a free loopback port.
    pub fn claim_any(&mut self) -> Result<SocketAddr, ClusterError> {
        while let Some(port) = self.untried.get_or_insert_with(shuffled_candidates).pop() {
            let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
            if self.claim(address)? {
                return Ok(address);
            }
        }
        Err(ClusterError::NoFreePort)
    }
}

fn shuffled_candidates() -> Vec<u16> {
    let mut ports: Vec<u16> = CANDIDATES.collect();
    ports.shuffle(&mut rand::rng());
    // Some hosts widen the ephemeral range over all candidates, so it is shunned, not ruled out.
    if let Some(ephemeral) = ephemeral_range() {
        ports.sort_by_key(|port| !ephemeral.contains(port));
    }
    ports
}

fn ephemeral_range() -> Option<RangeInclusive<u16>> {
    let text = fs::read_to_string(EPHEMERAL_RANGE_FILE).ok()?;
    let mut bounds = text.split_whitespace().map(str::parse);
    Some(bounds.next()?.ok()?..=bounds.next()?.ok()?)
}
