//! Lets a load strike the nodes of a throwaway network.

use futures_util::{FutureExt, future::LocalBoxFuture};
use proxima_cluster::{NodeId, Throwaway};
use proxima_loadgen::{Blow, Injector};
use proxima_sim::testbed::Member;
use tokio::sync::Mutex;

pub struct ThrowawayInjector<'a>(pub Mutex<&'a mut Throwaway>);

impl Injector for ThrowawayInjector<'_> {
    fn strike(&self, member: Member, blow: Blow) -> LocalBoxFuture<'_, Result<(), String>> {
        let node = match member {
            Member::Validator(shard, index) => NodeId::Validator { shard, index },
            Member::Coordinator(replica) => NodeId::Coordinator { replica },
        };
        let striking = async move {
            let mut network = self.0.lock().await;
            let struck = match blow {
                Blow::Crash => network.crash(node).await,
                Blow::Restart => network.restart(node),
                Blow::Pause => network.pause(node),
                Blow::Resume => network.resume(node),
                Blow::CutOff(cut) => network.cut_off(node, cut).await,
                Blow::Reconnect => network.reconnect(node).await,
            };
            struck.map_err(|error| error.to_string())
        };
        striking.boxed_local()
    }

    fn await_ready(&self) -> LocalBoxFuture<'_, Result<(), String>> {
        let waiting = async { self.0.lock().await.await_ready().await };
        (waiting.map(|ready| ready.map_err(|error| error.to_string()))).boxed_local()
    }
}
