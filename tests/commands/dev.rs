use doorward_config::SigningKey;
use reqwest::redirect::Policy;

use crate::process::{Process, run};
use crate::{Home, assert_fails_with};

#[tokio::test]
async fn dev_runs_everything_from_an_empty_folder_and_prints_its_address() {
    let home = Home::new();
    let dev = Process::start(&mut home.doorward(&["dev", "--listen", "127.0.0.1:0"]));
    let site = dev.line_with("Doorward is running").rsplit(' ').next().unwrap().to_owned();
    assert!(dev.output().trim_start().starts_with("Doorward is running"), "{}", dev.output());
    let http = reqwest::Client::builder().no_proxy().redirect(Policy::none()).build().unwrap();
    let get = async |path: &str, cookie: &str| {
        http.get(format!("{site}{path}")).header("cookie", cookie).send().await.unwrap()
    };
    assert_eq!(
        (get("", "").await.status().as_u16(), get("auth/self", "").await.status().as_u16()),
        (200, 401)
    );

    let login = http.post(format!("{site}dev-login")).body("role=Admin").send().await.unwrap();
    if cfg!(feature = "dev-login") {
        let cookie = login.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
        assert!(get("admin", cookie).await.text().await.unwrap().contains("dev-admin"));
        get("auth/logout", cookie).await;
        assert_eq!(get("auth/self", cookie).await.status(), 401);
    } else {
        assert_eq!(login.status(), 404);
        assert_eq!(get("auth/login", "").await.status(), 302);
    }
}

#[tokio::test]
async fn dev_prints_a_demo_user_for_each_role_who_can_sign_in_at_the_built_in_provider() {
    let home = Home::new();
    let dev = Process::start(&mut home.doorward(&["dev", "--listen", "127.0.0.1:0"]));
    let last_word = |line: &str| dev.line_with(line).rsplit(' ').next().unwrap().to_owned();
    let (site, password) = (last_word("Doorward is running"), last_word("with the password"));
    let http = reqwest::Client::builder().no_proxy().redirect(Policy::none()).build().unwrap();

    for (user, role) in [("viewer", "View"), ("editor", "Edit"), ("admin", "Admin")] {
        assert!(dev.line_with(&format!("    {user} ")).contains(role));
        let mut cookies = String::new();
        let mut visit = async |mut request: reqwest::RequestBuilder| loop {
            let answer = request.header("cookie", &cookies).send().await.unwrap();
            let new = answer.headers().get_all("set-cookie").iter();
            cookies.extend(new.map(|cookie| {
                format!("{}; ", cookie.to_str().unwrap().split(';').next().unwrap())
            }));
            match answer.headers().get("location") {
                Some(next) => request = http.get(next.to_str().unwrap()),
                None => break (answer.url().clone(), answer.text().await.unwrap()),
            }
        };
        let begin = if cfg!(feature = "dev-login") {
            http.post(format!("{site}dev-login")).body("provider=yes")
        } else {
            http.get(format!("{site}auth/login"))
        };
        let (login, page) = visit(begin).await;
        let field = |name: &str| {
            page.split(&format!("name=\"{name}\" value=\""))
                .nth(1)
                .unwrap()
                .split('"')
                .next()
                .unwrap()
        };
        let form = format!(
            "username={user}&password={password}&csrf_token={}&next={}",
            field("csrf_token"),
            field("next")
        );
        visit(
            http.post(login).header("content-type", "application/x-www-form-urlencoded").body(form),
        )
        .await;
        assert!(
            visit(http.get(format!("{site}auth/self"))).await.1.contains(&format!("\"{role}\""))
        );
    }
}

#[test]
fn a_running_dev_takes_up_the_first_secret_that_is_ever_saved() {
    let home = Home::new();
    let dev = Process::start(&mut home.doorward(&["dev", "--listen", "127.0.0.1:0"]));
    dev.line_with("Doorward is running");
    let key = SigningKey::generate().unwrap();
    assert!(run(&mut home.doorward(&["secrets", "set", "IdentityToken__Keys"]), &key).0);
    dev.line_with("settings reloaded");
}

#[test]
fn dev_listens_on_loopback_only() {
    // An address reserved for documentation, which no machine has.
    assert_fails_with(
        &mut Home::new().doorward(&["dev", "--listen", "192.0.2.1:8080"]),
        &["must be a loopback address"],
    );
}
