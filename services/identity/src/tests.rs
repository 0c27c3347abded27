//! What takes days of a clock.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use doorward_config::{Environment, IdentitySettings, Reader, ServiceSettings, Sources};
use doorward_realm::Algorithm;
use doorward_session::Clock;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::keys::TokenType;
use crate::{Service, upkeep};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

async fn open(folder: &Path, clock: &Clock) -> Arc<Service> {
    let realms = json!([{"Name": "a", "Urls": ["https://id.example"]}]).to_string();
    let variables = [("Realms", realms), ("Keys", "A".repeat(43))]
        .map(|(key, value)| (format!("DOORWARD_Identity__{key}").into(), value.into()));
    let sources = Sources {
        environment: Environment::Production,
        config_dir: None,
        secrets_dir: None,
        watched_secret: None,
        variables: variables.into(),
    };
    let settings = IdentitySettings::read(&mut Reader::new(&sources)).unwrap();
    settings.use_sqlite(&folder.join("an odd ?#% name.db"));
    let service = Service::open(settings, clock.clone()).await.unwrap();
    service.host(&service.settings.realms.get()).await.unwrap();
    service
}

#[tokio::test]
async fn a_key_is_published_a_day_before_it_signs_and_for_thirty_days_after() {
    let (folder, clock) = (TempDir::new().unwrap(), Clock::stopped_at(1_800_000_000_000));
    let service = open(folder.path(), &clock).await;
    let sign = |realm: &crate::realm::Realm| {
        realm
            .sign(Algorithm::ES256, TokenType::Id, &json!({"iss": realm.issuer(), "exp": 1}))
            .unwrap()
    };
    let first = sign(&service.realm_named("a").await.unwrap());

    for (days, published, first_key_signs, first_token_verifies) in [
        (88, 2, true, true),
        (1, 4, true, true),
        (1, 4, false, true),
        (29, 4, false, true),
        (1, 2, false, false),
    ] {
        clock.advance(DAY * days);
        upkeep::tidy(&service).await.unwrap();
        let realm = service.realm_named("a").await.unwrap();
        assert_eq!(realm.catalog.keys.published()["keys"].as_array().unwrap().len(), published);
        assert_eq!(sign(&realm).split('.').next() == first.split('.').next(), first_key_signs);
        assert_eq!(realm.verify::<Value>(TokenType::Id, &first).is_some(), first_token_verifies);
    }
}

#[tokio::test]
async fn each_caller_of_a_batch_gets_its_own_answer_though_another_leaves() {
    use futures_util::FutureExt;

    let folder = TempDir::new().unwrap();
    let database = open(folder.path(), &Clock::default()).await.database.clone();
    let batch = crate::database::Batch::new(database, |_, numbers: Vec<u32>| {
        let size = numbers.len();
        Box::pin(async move { Ok(numbers.into_iter().map(|number| (number, size)).collect()) })
    });
    assert!(batch.ask(999).now_or_never().is_none());
    let answers = futures_util::future::try_join_all((0..100).map(|number| batch.ask(number)));
    let expected: Vec<_> =
        (0..100).map(|number| (number, if number < 64 { 64 } else { 36 })).collect();
    assert_eq!(answers.await.unwrap(), expected);
}
