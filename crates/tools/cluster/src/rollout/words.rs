//! The user's words for Helm, read as Helm 3 and 4 read them.

use crate::rollout::RolloutError;

const SHORT_FLAGS: [(char, &str); 7] = [
    ('f', "values"),
    ('h', "help"),
    ('i', "install"),
    ('l', "labels"),
    ('n', "namespace"),
    ('o', "output"),
    ('v', "v"),
];
/// These take the next word as their value, even if it looks like a flag.
const FLAGS_WITH_A_VALUE: &str = "burst-limit ca-file cert-file color colour content-cache \
    description history-max key-file keyring kube-context kubeconfig labels namespace output \
    password post-renderer post-renderer-args qps registry-config repo repository-cache \
    repository-config server-side set set-file set-json set-literal set-string timeout username \
    v values version";
const TRUE: [&str; 6] = ["1", "t", "T", "true", "True", "TRUE"];
const FALSE: [&str; 6] = ["0", "f", "F", "false", "False", "FALSE"];

/// Helm's flag, Helm's variable, and kubectl's flag.
const PLACE_FLAGS: [(&str, &str, &str); 3] = [
    ("namespace", "HELM_NAMESPACE", "namespace"),
    ("kube-context", "HELM_KUBECONTEXT", "context"),
    ("kubeconfig", "", "kubeconfig"),
];
/// With these, Helm would change one cluster while kubectl held the validators of another.
const OTHER_PLACE_FLAGS: &str = "kube-";
const OTHER_PLACE_VARIABLE: &str = "HELM_KUBEAPISERVER";
const OTHER_PLACE: &str =
    "it is not passed on to kubectl; name the cluster with --kubeconfig or --kube-context";

#[derive(Debug)]
enum Word {
    /// By its long name, without the dashes.
    Flag(String, Option<String>),
    Plain(String),
}

#[derive(Debug)]
pub(super) struct HelmWords(Vec<Word>);

impl HelmWords {
    /// Refuses the flags that a rollout cannot honour.
    pub fn parse(given: Vec<String>) -> Result<Self, RolloutError> {
        let (mut words, mut given) = (Vec::new(), given.into_iter());
        while let Some(word) = given.next() {
            if word == "--" {
                words.extend([word].into_iter().chain(&mut given).map(Word::Plain));
            } else if word == "-" || !word.starts_with('-') {
                words.push(Word::Plain(word));
            } else {
                for (name, value) in flags_in(&word)? {
                    let value = value.or_else(|| takes_a_value(name).then(|| given.next())?);
                    check(name, value.as_deref())?;
                    words.push(Word::Flag(name.into(), value));
                }
            }
        }
        Ok(Self(words))
    }

    /// Whether Helm would only print: a dry run, or its help.
    pub fn change_nothing(&self) -> bool {
        let is_on = |name| self.last(name).is_some_and(|value| !is_off(value));
        is_on("dry-run") || is_on("help")
    }

    /// The revision that a rollback names.
    pub fn revision(&self) -> Option<u64> {
        self.0.iter().find_map(|word| match word {
            Word::Plain(text) => text.parse().ok().filter(|number| *number > 0),
            Word::Flag(..) => None,
        })
    }

    pub fn without(&self, flags: &[&str]) -> Vec<String> {
        let spelt = self.0.iter().filter_map(|word| match word {
            Word::Flag(name, _) if flags.contains(&name.as_str()) => None,
            Word::Flag(name, Some(value)) => Some(format!("--{name}={value}")),
            Word::Flag(name, None) => Some(format!("--{name}")),
            Word::Plain(text) => Some(text.clone()),
        });
        spelt.collect()
    }

    /// The flags that lead another Helm command to the same release.
    pub fn helm_place(&self) -> Vec<String> {
        let given = |name| Some(format!("--{name}={}", self.last(name)??));
        Vec::from_iter(PLACE_FLAGS.iter().filter_map(|(name, ..)| given(name)))
    }

    /// The flags that lead kubectl to where Helm goes.
    pub fn kubectl_place(
        &self,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Vec<String>, RolloutError> {
        if variable(OTHER_PLACE_VARIABLE).is_some() {
            return Err(refused(OTHER_PLACE_VARIABLE, OTHER_PLACE));
        }
        let flags = PLACE_FLAGS.iter().filter_map(|(helm, name, kubectl)| {
            let given = self.last(helm).flatten().map(String::from);
            Some(format!("--{kubectl}={}", given.or_else(|| variable(name))?))
        });
        Ok(flags.collect())
    }

    /// Lets `other` name another path for each file of values.
    pub fn redirect_files<E>(
        &mut self,
        mut other: impl FnMut(&str) -> Result<Option<String>, E>,
    ) -> Result<(), E> {
        for word in &mut self.0 {
            let (has_keys, list) = match word {
                Word::Flag(name, Some(list)) if name == "values" => (false, list),
                Word::Flag(name, Some(list)) if name == "set-file" => (true, list),
                _ => continue,
            };
            let entries = list.split(',').map(|entry| {
                let key_end = entry.find('=').filter(|_| has_keys);
                let (key, path) = entry.split_at(key_end.map_or(0, |at| at + 1));
                Ok(format!("{key}{}", other(path)?.as_deref().unwrap_or(path)))
            });
            *list = entries.collect::<Result<Vec<_>, E>>()?.join(",");
        }
        Ok(())
    }

    /// The last of a repeated flag holds.
    fn last(&self, flag: &str) -> Option<Option<&str>> {
        self.0.iter().rev().find_map(|word| match word {
            Word::Flag(name, value) if name == flag => Some(value.as_deref()),
            _ => None,
        })
    }
}

/// One long flag, or several short ones, as in `-infoo`.
fn flags_in(word: &str) -> Result<Vec<(&str, Option<String>)>, RolloutError> {
    if let Some(long) = word.strip_prefix("--") {
        let parts = long.split_once('=');
        return Ok(vec![
            parts.map_or((long, None), |(name, value)| (name, Some(value.into()))),
        ]);
    }
    let (mut flags, mut letters) = (Vec::new(), word[1..].chars());
    while let Some(letter) = letters.next() {
        let Some(&(_, name)) = SHORT_FLAGS.iter().find(|(short, _)| *short == letter) else {
            return Err(refused(format!("-{letter}"), "Helm has no such flag"));
        };
        let rest = letters.as_str();
        let joined = (takes_a_value(name) && !rest.is_empty()).then_some(rest);
        let value = rest.strip_prefix('=').or(joined);
        flags.push((name, value.map(String::from)));
        if value.is_some() {
            break;
        }
    }
    Ok(flags)
}

fn takes_a_value(flag: &str) -> bool {
    FLAGS_WITH_A_VALUE.split(' ').any(|name| name == flag)
}

fn is_off(value: Option<&str>) -> bool {
    value.is_some_and(|it| it == "none" || FALSE.contains(&it))
}

fn check(flag: &str, value: Option<&str>) -> Result<(), RolloutError> {
    let is_dry = |value| ["client", "server"].contains(&value) || TRUE.contains(&value);
    let why = match flag {
        "kube-context" => return Ok(()),
        _ if flag.starts_with(OTHER_PLACE_FLAGS) => OTHER_PLACE,
        _ if is_off(value) => return Ok(()),
        "force" | "force-replace" | "recreate-pods" => "it would restart every validator at once",
        "wait-for-jobs" => "Helm would wait for the load, which waits for the rollout",
        // Helm 3 takes an empty value for a real run.
        "dry-run" if !value.is_none_or(is_dry) => "its value must be client, server or none",
        _ => return Ok(()),
    };
    Err(refused(format!("--{flag}"), why))
}

pub(super) fn refused(what: impl Into<String>, why: &'static str) -> RolloutError {
    let what = what.into();
    RolloutError::Refused { what, why }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(words: &str) -> Result<HelmWords, RolloutError> {
        HelmWords::parse(words.split(' ').map(String::from).collect())
    }

    fn kubectl_place(words: &str) -> String {
        let variable = |name: &str| (name == "HELM_KUBECONTEXT").then(|| "home".into());
        let flags = parse(words).unwrap().kubectl_place(variable);
        flags.unwrap().join(" ")
    }

    #[test]
    fn kubectl_goes_where_helm_goes() {
        let spellings = "-n a,-na,-n=a,-in a,-ina,--namespace a,-n b --namespace=a";
        for spelling in spellings.split(',') {
            let words = format!("chart --set x=y {spelling} --description -nice");
            assert_eq!(kubectl_place(&words), "--namespace=a --context=home");
            assert_eq!(parse(&words).unwrap().helm_place(), ["--namespace=a"]);
        }
        let found = kubectl_place("--kube-context work --kubeconfig=file");
        assert_eq!(found, "--context=work --kubeconfig=file");
    }

    #[test]
    fn another_way_to_name_a_cluster_is_refused_without_its_value() {
        let refusal = parse("--kube-token=hunter2").unwrap_err().to_string();
        assert!(refusal.starts_with("--kube-token is refused") && !refusal.contains("hunter2"));
    }

    #[test]
    fn what_defeats_the_hold_is_refused_in_every_spelling() {
        for flag in "--force --force-replace --recreate-pods --wait-for-jobs".split(' ') {
            for value in ["", "=true", "=1", "=T"] {
                let refusal = parse(&format!("chart --wait {flag}{value}")).unwrap_err();
                assert!(refusal.to_string().starts_with(&format!("{flag} is")));
            }
            assert!(parse(&format!("{flag}=false --description {flag} -- {flag}")).is_ok());
        }
        assert!(parse("--force-conflicts").is_ok());
    }

    #[test]
    fn a_dry_run_is_told_from_a_real_one() {
        let dry = "--dry-run,--dry-run=client,--dry-run=server,--dry-run=true,--dry-run none,\
                   --dry-run=none --dry-run,--help,-h,-ih";
        for words in dry.split(',') {
            assert!(parse(words).unwrap().change_nothing(), "{words}");
        }
        let real = "chart,--dry-run=none,--dry-run=false,--dry-run --dry-run=none,-h=false,\
                    --description --dry-run,-fh,-- --dry-run";
        for words in real.split(',') {
            assert!(!parse(words).unwrap().change_nothing(), "{words}");
        }
        assert!(parse("--dry-run=").is_err() && parse("--dry-run=yes").is_err());
    }

    #[test]
    fn a_revision_is_no_flags_value() {
        assert_eq!(parse("--history-max 5 3").unwrap().revision(), Some(3));
        assert_eq!(parse("-n 7 0").unwrap().revision(), None);
    }

    #[test]
    fn only_files_of_values_are_redirected() {
        let mut words = parse("chart -f a,- --set-file k=-,l=b --set m=- -o yaml").unwrap();
        let copy = |path: &str| Ok::<_, ()>((path == "-").then(|| "copy".into()));
        words.redirect_files(copy).unwrap();
        let spelt = words.without(&["output"]).join(" ");
        assert_eq!(
            spelt,
            "chart --values=a,copy --set-file=k=copy,l=b --set=m=-"
        );
    }
}
