//! A person's whole way, in Chromium, by keyboard and with JavaScript off.

use crate::harness::*;
use crate::support::{App, CLIENT_SECRET, start_ingress};

#[tokio::test]
async fn someone_registers_enrols_an_app_signs_in_with_it_and_recovers() {
    let (mailbox, app, port) = (Mailbox::start().await, App::start(), free_port());
    let site = format!("https://localhost:{port}");
    let client = json!({"RedirectUris": [format!("{site}/signin-oidc")], "PostLogoutRedirectUris": [format!("{site}/signout-callback-oidc")]});
    let deployment = Plan::usual(Store::Postgres)
        .mailing_to(&mailbox)
        .secret("Clients__a__doorward", CLIENT_SECRET)
        .client("doorward", client)
        .start()
        .await;
    // Everyone may view, but only with a second factor.
    let policies = json!({"CanView": {"Roles": ["Standard"], "Claims": {"amr": ["mfa"]}}});
    let stack = app
        .for_viewers()
        .public_url(&site)
        .set("Oidc.Authority", deployment.issuer())
        .set("Authorization.Policies", policies)
        .start()
        .await;
    let (_ingress, browser, address) =
        (start_ingress(&stack, port).await, Chromium::start().await, "zoë@example.com");
    let open = async |path: &str| browser.goto(&format!("{site}{path}")).await.unwrap();
    let enter_code = async |code: &str, button: &str, shown: &str| {
        browser.fill("code", code).await;
        browser.step(button, shown).await;
    };

    open("/protected").await;
    browser.step("Create an account", "Your name").await;
    for (name, value) in [("email", address), ("name", "Zoë Ζωή"), ("password", "too weak")] {
        browser.fill(name, value).await;
    }
    browser.step("Register", "A password needs").await;
    browser.fill("password", PASSWORD).await;
    browser.step("Register", "Check your mail").await;
    browser.goto(mailbox.take("Confirm").await.link()).await.unwrap();
    browser.fill("password", PASSWORD).await;
    browser.step("Confirm", "Access denied").await;

    browser.goto(&deployment.issuer()).await.unwrap();
    browser.step("Add a second factor", "Where should your codes").await;
    browser.step("Continue", "Scan this").await;
    let (secret, recovery_codes) =
        (browser.text_of("#secret").await, browser.text_of("#recovery").await);
    let (mut phone, recovery_codes) =
        (Authenticator::new(&secret), recovery_codes.split_whitespace().collect::<Vec<_>>());
    enter_code("12345", "Confirm", "The code is not right").await;
    assert_eq!((browser.text_of("#secret").await, recovery_codes.len()), (secret, 16));
    enter_code(&phone.next_code(), "Confirm", "16 left").await;

    let sign_in_again = async |password: &str| {
        open("/").await;
        browser.step("Logout", ">Login<").await;
        open("/protected").await;
        browser.sign_in(address, password).await;
        browser.until_it_shows("One more step").await;
    };
    sign_in_again(PASSWORD).await;
    enter_code(&phone.next_code(), "Verify", "Your access").await;
    assert_eq!(browser.current_url().await.unwrap().as_str(), format!("{site}/protected"));

    sign_in_again(PASSWORD).await;
    browser.step("Use a recovery code", "One of your recovery codes").await;
    enter_code(recovery_codes[0], "Verify", "Your access").await;
    assert_eq!(browser.current_url().await.unwrap().as_str(), format!("{site}/protected"));
    browser.goto(&deployment.issuer()).await.unwrap();
    browser.until_it_shows("15 left").await;
}

#[tokio::test]
async fn someone_resets_a_password_sets_up_mailed_codes_and_uses_the_account_page() {
    let (mailbox, new) = (Mailbox::start().await, "Another one 2!");
    let (deployment, browser) = (
        Plan::usual(Store::Sqlite).mailing_to(&mailbox).realm("MfaRequired", true).start().await,
        Chromium::start().await,
    );
    browser.goto(&deployment.issuer()).await.unwrap();
    browser.step("Forgot your password?", "Send a link").await;
    browser.fill("email", "ada@example.com").await;
    browser.step("Send a link", "Check your mail").await;
    browser.goto(mailbox.take("Reset").await.link()).await.unwrap();
    browser.fill("password", new).await;
    browser.step("Change password", "Your password is changed").await;
    browser.press("Sign in").await;
    browser.sign_in("ada", new).await;

    browser.until_it_shows("Where should your codes").await;
    browser
        .find(fantoccini::Locator::Css("[value=oobEmail]"))
        .await
        .unwrap()
        .send_keys(" ")
        .await
        .unwrap();
    browser.step("Continue", "Keep these recovery codes").await;
    browser.fill("code", mailbox.take("Your code").await.code()).await;
    browser.step("Confirm", "Security events").await;
    browser.step("Sign out", "Sign out?").await;
    browser.step("Sign out", "You are signed out").await;
    browser.press("Sign in").await;
    browser.sign_in("ada", new).await;
    browser.until_it_shows("One more step").await;
    browser.step("Send a code by email", "The code that we sent").await;
    browser.fill("code", mailbox.take("Your code").await.code()).await;
    browser.step("Verify", "Security events").await;

    browser.fill("name", "אַדָּה").await;
    browser.step("Save", "Saved.").await;
    assert_eq!(browser.text_of("h1").await, "אַדָּה");
    browser.fill("description", "Backups").await;
    browser.step("Create a key", "Copy it now").await;
    let with_key = format!("/profiles/me?apikey={}", browser.text_of("#secret").await);
    deployment.agent().fetch(&with_key).await.ok();
    browser.step("Done", "Backups").await;
    browser.step("Revoke", "API key revoked").await;
    assert_eq!(deployment.agent().fetch(&with_key).await.status, 401);
    browser.step("Remove", "must have a second factor").await;
    browser.step("Sign out everywhere else", "Signed out elsewhere").await;
}
