//! Memory, in the binary that `cargo install` gives.

use futures_util::future::join_all;

use crate::harness::*;
use crate::support::installed;

on_both_stores!(it_idles_under_40_mb);

async fn it_idles_under_40_mb(store: Store) {
    let deployment =
        Plan { binary: installed("path"), ..Plan::usual(store).with_twin() }.start().await;
    for _ in 0..5 {
        deployment.signed_in("ada").await.tokens(&[]).await;
    }
    let resident_kib = deployment.replicas[0].memory_kib("VmRSS");
    println!("identity: {resident_kib} KiB resident");
    assert!(resident_kib * 1024 < 40_000_000, "{resident_kib} KiB");
}

#[tokio::test]
async fn five_hundred_passwords_at_once_keep_memory_bounded_and_tokens_flowing() {
    let deployment = Plan { binary: installed("path"), ..Plan::usual(Store::Sqlite) }.start().await;
    let (agent, is_over, mut granted) = (deployment.agent(), std::cell::Cell::new(false), 0);
    let flood = async {
        let statuses = join_all((0..500).map(async |number| {
            agent.authenticate(&format!("user{number}@example.com"), "wrong").await.status
        }))
        .await;
        is_over.set(true);
        statuses
    };
    let machines = async {
        while !is_over.get() {
            agent.machine_token("job").await;
            granted += 1;
            until_time(now_ms() + 20).await;
        }
    };
    let (statuses, ()) = tokio::join!(flood, machines);
    let (peak_kib, checked) = (
        deployment.replicas[0].memory_kib("VmHWM"),
        statuses.iter().filter(|&&status| status == 401).count(),
    );
    println!("peak {peak_kib} KiB; {checked} of 500 checked; {granted} tokens granted meanwhile");
    assert!(
        statuses.iter().all(|status| [401, 503].contains(status)) && checked > 0 && granted > 1
    );
    assert!(peak_kib * 1024 < 250_000_000, "{peak_kib} KiB");
}
