//! The query logic, against the specification's own definition applied to plain JSON.

use plugindex_oci_index::{Answer, Query};
use proptest::collection::{btree_map, btree_set, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

fn image() -> impl Strategy<Value = Value> {
    let map = || btree_map("a|b:c", "x|y z|", 0..3);
    ("[0-9a-f]{64}", "linux|windows", "amd64|arm64", map(), map()).prop_map(
        |(digits, os, architecture, labels, annotations)| {
            json!({
                "Digest": format!("sha256:{digits}"),
                "MediaType": "m",
                "OS": os,
                "Architecture": architecture,
                "Labels": labels,
                "Annotations": annotations,
            })
        },
    )
}

fn repositories() -> impl Strategy<Value = Vec<Value>> {
    let tags = || btree_set("latest|v1|v2", 1..3);
    let tagged = (image(), tags()).prop_map(|(mut image, tags)| {
        image["Tags"] = json!(tags);
        image
    });
    let list = (vec(image(), 0..4), tags()).prop_map(|(images, tags)| {
        json!({
            "Tags": tags,
            "Digest": format!("sha256:{}", "0".repeat(64)),
            "MediaType": "l",
            "Images": images,
        })
    });
    let repositories = btree_map("one|two|a/b", (vec(tagged, 0..4), vec(list, 0..3)), 0..4);
    repositories.prop_map(|all| {
        all.into_iter()
            .map(
                |(name, (images, lists))| json!({ "Name": name, "Images": images, "Lists": lists }),
            )
            .collect()
    })
}

/// A pattern for one query parameter, over the values that the generated images have.
const PARAMETER: &str = "repository=(one|a/b)|tag=(latest|v1)|os=(linux|windows)|\
                         architecture=(amd64|arm64)|\
                         (label|annotation):(a|b:c)(=x|=y z|=|:exists=1)";

/// Returns every query parameter that the image satisfies.
fn facts(repository: &Value, tags: &Value, image: &Value) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let mut facts = vec![
        format!("repository={}", text(&repository["Name"])),
        format!("os={}", text(&image["OS"])),
        format!("architecture={}", text(&image["Architecture"])),
    ];
    facts.extend(tags.as_array().unwrap().iter().map(|tag| format!("tag={}", text(tag))));
    for (kind, field) in [("label", "Labels"), ("annotation", "Annotations")] {
        facts.extend(image[field].as_object().unwrap().iter().flat_map(|(name, value)| {
            [format!("{kind}:{name}={}", text(value)), format!("{kind}:{name}:exists=1")]
        }));
    }
    facts
}

/// Filters the repositories in the most direct way, as the reference for [`Query::answer`].
fn naive_filter(repositories: &[Value], parameters: &[String]) -> Vec<Value> {
    let key = |parameter: &String| parameter.split('=').next().unwrap().to_owned();
    let holds = |facts: Vec<String>| {
        parameters.iter().all(|one| {
            parameters.iter().any(|other| key(other) == key(one) && facts.contains(other))
        })
    };
    let mut results = repositories.to_vec();
    for (result, repository) in results.iter_mut().zip(repositories) {
        result["Images"]
            .as_array_mut()
            .unwrap()
            .retain(|image| holds(facts(repository, &image["Tags"], image)));
        for list in result["Lists"].as_array_mut().unwrap() {
            let tags = list["Tags"].clone();
            list["Images"]
                .as_array_mut()
                .unwrap()
                .retain(|image| holds(facts(repository, &tags, image)));
        }
        result["Lists"].as_array_mut().unwrap().retain(|list| list["Images"] != json!([]));
    }
    results.retain(|result| result["Images"] != json!([]) || result["Lists"] != json!([]));
    results
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_query_agrees_with_a_naive_filter(repositories in repositories(), parameters in vec(PARAMETER, 0..5)) {
        let all = Answer::parse(json!({ "Registry": "/", "Results": repositories }).to_string().as_bytes()).unwrap();
        let query: Query = parameters.join("&").parse().unwrap();
        prop_assert_eq!(json!(query.answer("/", &all.results)), json!({
            "Registry": "/",
            "Results": naive_filter(&repositories, &parameters),
        }));

        let text = query.to_string();
        prop_assert!(text.split('&').is_sorted());
        prop_assert_eq!(text.parse::<Query>().unwrap(), query);
    }
}

#[test]
fn unknown_parameters_are_ignored() {
    assert_eq!("page=2&os=linux".parse::<Query>().unwrap().to_string(), "os=linux");
}

#[test]
fn exists_takes_only_the_value_1() {
    assert!("label:a:exists=0".parse::<Query>().is_err());
}
