//! How this validator was set up.

use actix_web::web::{Data, Json};
use proxima_api::NodeSettings;
use proxima_delivery::Delivery;
use proxima_ledger::snapshot::Retention;
use proxima_regions::Geography;
use proxima_service::config::Tuning;

use crate::running::Validator;

/// The settings of a validator, live or simulated, as reports show them.
pub fn node_settings(
    storage: &str,
    delivery: Delivery,
    regions: Option<&Geography>,
    retention: Retention,
    tuning: &Tuning,
) -> NodeSettings {
    let set_keys = tuning.set_keys();
    NodeSettings {
        storage: storage.to_owned(),
        delivery: delivery.name().to_owned(),
        regions: regions.map_or_else(Vec::new, |it| it.validator_regions().to_vec()),
        region_layout: regions.map(|it| it.layout().to_string()),
        coordinator_region: regions.map(|it| it.coordinator_region().to_owned()),
        retain_blocks: retention.window_blocks(),
        retain_bytes: retention.budget_bytes(),
        snapshot_blocks: retention.snapshot_blocks.map(u64::from),
        tuning: set_keys.map(|(key, value)| (key.into(), value)).collect(),
    }
}

/// The storage, delivery method, regions, retention and tuning that this validator runs with.
#[utoipa::path(get, path = "/v1/settings", responses((status = 200, description = "The settings.", body = NodeSettings)))]
pub async fn settings(validator: Data<Validator>) -> Json<NodeSettings> {
    Json(validator.settings.clone())
}
