//! The metrics of signed zones.

use prometheus::Result;

use super::Scrape;
use crate::router::DnssecStatus;
use crate::state::keys::KeyState;

impl Scrape {
    pub(super) fn dnssec(&self, status: &DnssecStatus) -> Result<()> {
        let DnssecStatus { zones, signatures, signature_age_seconds: age } = status;
        let made = signatures.iter().map(|it| ([&*it.subject], it.made));
        self.counters("dnssec_signatures_total", "Signatures made.", ["subject"], made)?;
        let withheld = signatures.iter().map(|it| ([&*it.subject], it.withheld));
        self.counters("dnssec_signatures_withheld_total", "Signatures past the budget.", ["subject"], withheld)?;
        self.gauge("dnssec_signature_age_seconds", "Of the oldest signature sent in the last minute.", (*age).into())?;

        let refused = zones.iter().map(|it| ([&*it.zone], it.refused.is_some().into()));
        self.gauges("dnssec_zone_refused", "1 if the zone fails for lack of the fleet's keys.", ["zone"], refused)?;
        let lacking = zones.iter().map(|it| ([&*it.zone], it.lacking.len() as f64));
        self.gauges("dnssec_keys_lacking", "Keys that nodes of the fleet lack, summed.", ["zone"], lacking)?;
        let stages = zones.iter().map(|it| ([&*it.zone, it.stage.name()], it.stage_time.unwrap_or(0) as f64));
        self.gauges("dnssec_stage_time_seconds", "When the stage began, in Unix time.", ["zone", "stage"], stages)?;

        let keys = zones.iter().flat_map(|it| it.keys.iter().map(move |key| (&*it.zone, key.tag.to_string(), key)));
        let keys: Vec<_> = keys.filter(|(.., key)| key.state != KeyState::Retired).collect();
        let states = keys.iter().map(|(zone, tag, key)| ([*zone, &**tag, &*key.algorithm, key.state.name()], 1.0));
        let labels = ["zone", "key", "algorithm", "state"];
        self.gauges("dnssec_key_info", "Always 1, for each key that is not retired.", labels, states)?;
        let active = keys.iter().filter(|(.., key)| key.state == KeyState::Active);
        let ages = active.filter_map(|(zone, tag, key)| Some(([*zone, &**tag], key.age_seconds? as f64)));
        self.gauges("dnssec_key_age_seconds", "Time since an active key began to sign.", ["zone", "key"], ages)
    }
}
