//! What a rollout reads and changes in the cluster.

use std::env;

use serde_json::{Value, json};

use crate::rollout::{
    RolloutError,
    program::Program,
    release::{Strategy, Validator},
    volume::Growth,
    words::HelmWords,
};

#[derive(Debug)]
pub(super) struct Kubectl {
    place: Vec<String>,
    /// The flag that selects the release's objects.
    selector: String,
}

impl Kubectl {
    pub fn new(release: &str, words: &HelmWords) -> Result<Self, RolloutError> {
        let variable = |name: &str| env::var(name).ok().filter(|value| !value.is_empty());
        Ok(Self {
            place: words.kubectl_place(variable)?,
            selector: format!(
                "--selector=app.kubernetes.io/name=proxima,app.kubernetes.io/instance={release}"
            ),
        })
    }

    pub fn objects(&self) -> Result<Vec<Value>, RolloutError> {
        let kinds = "statefulsets,deployments,pods,persistentvolumeclaims";
        (self.command(&["get", kinds, &self.selector, "--output=json"])).items()
    }

    /// Reads YAML, and creates nothing.
    pub fn objects_in(&self, manifest: &str) -> Result<Vec<Value>, RolloutError> {
        let words = [
            "create",
            "--dry-run=client",
            "--validate=false",
            "--filename=-",
            "--output=json",
        ];
        self.command(&words).reading(manifest)?.items()
    }

    /// Validators under `OnDelete` are left as they are.
    pub fn set_strategy<'a>(
        &self,
        validators: impl IntoIterator<Item = &'a Validator>,
        strategy: Strategy,
    ) -> Result<(), RolloutError> {
        let names: Vec<_> = (validators.into_iter())
            .filter(|it| ![strategy, Strategy::OnDelete].contains(&it.strategy))
            .map(|it| it.name.as_str())
            .collect();
        if names.is_empty() {
            return Ok(());
        }
        let rolling_update = match strategy {
            Strategy::Held => json!({"partition": 1}),
            Strategy::LetGo => json!({"partition": 0}),
            Strategy::Rolling | Strategy::OnDelete => Value::Null,
        };
        let patch = json!({"spec": {"updateStrategy": {"rollingUpdate": rolling_update}}});
        self.patch(&[vec!["statefulsets"], names].concat(), &patch)
    }

    pub fn delete_pod(&self, validator: &Validator) -> Result<(), RolloutError> {
        let pod = format!("pod/{}-0", validator.name);
        let words = ["delete", &pod, "--wait=false", "--ignore-not-found"];
        self.command(&words).text().map(drop)
    }

    /// The Jobs and their Services, whose names differ from one revision to the next.
    pub fn delete_loads(&self) -> Result<(), RolloutError> {
        let loads = format!("{},app.kubernetes.io/component=load", self.selector);
        let words = ["delete", "jobs,services", &loads];
        self.command(&words).text().map(drop)
    }

    pub fn grow(&self, growth: &Growth) -> Result<(), RolloutError> {
        let patch = json!({"spec": {"resources": {"requests": {"storage": growth.to}}}});
        let patched = self.patch(&["persistentvolumeclaims", &growth.claim], &patch);
        patched.map_err(|error| match error {
            RolloutError::Failed { complaint, .. } => RolloutError::VolumeCannotGrow {
                from: growth.from.clone(),
                to: growth.to.clone(),
                complaint,
            },
            other => other,
        })
    }

    fn patch(&self, words: &[&str], patch: &Value) -> Result<(), RolloutError> {
        let patch = format!("--patch={patch}");
        let words = [&["patch", "--type=merge", &patch], words].concat();
        self.command(&words).text().map(drop)
    }

    fn command(&self, words: &[&str]) -> Program {
        Program::new("kubectl", &self.place, words)
    }
}
