//! Runs `helm` and `kubectl`, both against the same cluster and namespace.

use std::{
    env, io,
    process::{Command, Stdio},
};

use serde_json::{Value, json};

use crate::{
    Change, RolloutError,
    release::{Release, Validator},
};

/// Helm's flag, Helm's variable, and kubectl's flag.
const PLACE_FLAGS: [(&str, &str, &str); 3] = [
    ("--namespace", "HELM_NAMESPACE", "--namespace"),
    ("--kube-context", "HELM_KUBECONTEXT", "--context"),
    ("--kubeconfig", "", "--kubeconfig"),
];
/// With these, Helm would change one cluster while kubectl held the validators of another.
const OTHER_PLACE_FLAGS: &str = "--kube-";
const OTHER_PLACE_VARIABLE: &str = "HELM_KUBEAPISERVER";

#[derive(Debug)]
pub(crate) struct Tools {
    release: String,
    helm_words: Vec<String>,
    kubectl_flags: Vec<String>,
}

impl Tools {
    pub fn new(release: String, helm_words: Vec<String>) -> Result<Self, RolloutError> {
        let variable = |name: &str| env::var(name).ok().filter(|value| !value.is_empty());
        Ok(Self {
            kubectl_flags: kubectl_flags(&helm_words, variable)?,
            release,
            helm_words,
        })
    }

    /// Whether it succeeded. It says why not itself, on standard error.
    pub fn helm(&self, change: Change) -> Result<bool, RolloutError> {
        let verb = match change {
            Change::Upgrade => "upgrade",
            Change::Rollback => "rollback",
        };
        let mut helm = Command::new("helm");
        helm.args([verb, &self.release]).args(&self.helm_words);
        let status = helm.stdout(io::stderr()).status();
        Ok(status.map_err(|cause| failed("helm", cause))?.success())
    }

    pub fn look(&self) -> Result<Release, RolloutError> {
        let kinds = "statefulsets,deployments,pods,persistentvolumeclaims";
        let selector = format!(
            "--selector=app.kubernetes.io/name=proxima,app.kubernetes.io/instance={}",
            self.release
        );
        let listed = self.kubectl(&["get", kinds, &selector, "--output=json"])?;
        let list: Value = serde_json::from_slice(&listed).map_err(|it| failed("kubectl", it))?;
        let release = Release::of(list["items"].as_array().map_or(&[], Vec::as_slice));
        match release.validators.is_empty() {
            true => Err(RolloutError::NoValidators(self.release.clone())),
            false => Ok(release),
        }
    }

    /// A pod whose ordinal is below the partition keeps its template, and there is only pod 0.
    pub fn hold<'a>(
        &self,
        validators: impl IntoIterator<Item = &'a Validator>,
    ) -> Result<(), RolloutError> {
        self.set_rolling_update(validators, json!({"partition": 1}))
    }

    pub fn let_go<'a>(
        &self,
        validators: impl IntoIterator<Item = &'a Validator>,
    ) -> Result<(), RolloutError> {
        let held = validators.into_iter().filter(|it| it.is_held);
        self.set_rolling_update(held, Value::Null)
    }

    /// Kubernetes may never replace a pod that is not ready, so that is deleted too.
    pub fn replace(&self, validator: &Validator) -> Result<(), RolloutError> {
        self.let_go([validator])?;
        if validator.waits_for_deletion || !validator.is_ready {
            let pod = format!("pod/{}-0", validator.name);
            self.kubectl(&["delete", &pod, "--wait=false", "--ignore-not-found"])?;
        }
        Ok(())
    }

    pub fn resize(&self, claim: &str, size: &str) -> Result<(), RolloutError> {
        let patch = json!({"spec": {"resources": {"requests": {"storage": size}}}});
        self.patch("persistentvolumeclaims", vec![claim], &patch)
    }

    fn set_rolling_update<'a>(
        &self,
        validators: impl IntoIterator<Item = &'a Validator>,
        value: Value,
    ) -> Result<(), RolloutError> {
        let names = validators.into_iter().map(|it| it.name.as_str());
        let patch = json!({"spec": {"updateStrategy": {"rollingUpdate": value}}});
        self.patch("statefulsets", names.collect(), &patch)
    }

    fn patch(&self, kind: &str, names: Vec<&str>, patch: &Value) -> Result<(), RolloutError> {
        if names.is_empty() {
            return Ok(());
        }
        let patch = format!("--patch={patch}");
        let words = [vec!["patch", "--type=merge", &patch, kind], names].concat();
        self.kubectl(&words).map(drop)
    }

    fn kubectl(&self, words: &[&str]) -> Result<Vec<u8>, RolloutError> {
        let mut kubectl = Command::new("kubectl");
        kubectl.args(&self.kubectl_flags).args(words);
        // A plug-in that signs in may have to ask.
        let output = kubectl.stdin(Stdio::inherit()).output();
        let output = output.map_err(|cause| failed("kubectl", cause))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        match output.status.success() {
            true => Ok(output.stdout),
            false => Err(failed(
                "kubectl",
                complaint.lines().last().unwrap_or_default(),
            )),
        }
    }
}

fn failed(program: &'static str, cause: impl ToString) -> RolloutError {
    let cause = cause.to_string();
    RolloutError::Tool { program, cause }
}

/// The flags that lead kubectl to where Helm goes. For both, the last of a repeated flag holds.
fn kubectl_flags(
    helm_words: &[String],
    variable: impl Fn(&str) -> Option<String>,
) -> Result<Vec<String>, RolloutError> {
    if variable(OTHER_PLACE_VARIABLE).is_some() {
        return Err(RolloutError::UnsupportedFlag(OTHER_PLACE_VARIABLE.into()));
    }
    let from_variables = (PLACE_FLAGS.iter())
        .filter_map(|(_, name, flag)| Some(format!("{flag}={}", variable(name)?)));
    let (mut flags, mut words) = (Vec::from_iter(from_variables), helm_words.iter());
    while let Some(word) = words.next() {
        let (name, value) = match (word.strip_prefix("-n"), word.split_once('=')) {
            (Some(""), _) => ("--namespace", None),
            (Some(rest), _) => ("--namespace", Some(rest.trim_start_matches('='))),
            (None, Some((name, value))) => (name, Some(value)),
            (None, None) => (word.as_str(), None),
        };
        if let Some((.., flag)) = PLACE_FLAGS.iter().find(|(helm, ..)| *helm == name) {
            let value = value.or_else(|| words.next().map(String::as_str));
            flags.push(format!("{flag}={}", value.unwrap_or_default()));
        } else if name.starts_with(OTHER_PLACE_FLAGS) {
            return Err(RolloutError::UnsupportedFlag(name.into()));
        }
    }
    Ok(flags)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flags(helm_words: &str) -> Result<String, RolloutError> {
        let words: Vec<_> = helm_words.split(' ').map(String::from).collect();
        let variable = |name: &str| (name == "HELM_KUBECONTEXT").then(|| "home".into());
        Ok(kubectl_flags(&words, variable)?.join(" "))
    }

    #[test]
    fn kubectl_goes_where_helm_goes() {
        for spelling in ["-n a", "-na", "-n=a", "--namespace a", "--namespace=a"] {
            let found = flags(&format!("chart --set x=y {spelling} --no-hooks"));
            assert_eq!(found.unwrap(), "--context=home --namespace=a");
        }
        let found = flags("--kube-context work --kubeconfig=file").unwrap();
        assert_eq!(found, "--context=home --context=work --kubeconfig=file");
    }

    #[test]
    fn another_way_to_name_a_cluster_is_refused_without_its_value() {
        let refusal = flags("--kube-token=hunter2").unwrap_err().to_string();
        assert!(refusal.starts_with("--kube-token is not") && !refusal.contains("hunter2"));
    }
}
