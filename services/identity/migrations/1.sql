-- Times are milliseconds since the Unix epoch. SERIAL_KEY stands for each database's own
-- counting primary key.

CREATE TABLE realms (
    name TEXT PRIMARY KEY,
    -- Grows with every change to entries, client_secrets or signing_keys.
    revision BIGINT NOT NULL
);

CREATE TABLE events (
    sequence SERIAL_KEY,
    realm TEXT NOT NULL,
    revision BIGINT NOT NULL,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    action TEXT NOT NULL,
    actor TEXT NOT NULL,
    at BIGINT NOT NULL,
    change_json TEXT NOT NULL
);
CREATE INDEX events_by_kind ON events (realm, kind, sequence);
CREATE INDEX events_by_name ON events (realm, kind, name, sequence);

-- What the events add up to.
CREATE TABLE entries (
    realm TEXT NOT NULL,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    version BIGINT NOT NULL,
    state_json TEXT NOT NULL,
    PRIMARY KEY (realm, kind, name)
);

CREATE TABLE client_secrets (
    id TEXT PRIMARY KEY,
    realm TEXT NOT NULL,
    client_id TEXT NOT NULL,
    hash TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX client_secrets_by_client ON client_secrets (realm, client_id);

-- Grows when a client is disabled or deleted, which voids every token that it had. It outlasts the client.
CREATE TABLE client_epochs (
    realm TEXT NOT NULL,
    client_id TEXT NOT NULL,
    epoch BIGINT NOT NULL,
    PRIMARY KEY (realm, client_id)
);

CREATE TABLE signing_keys (
    id TEXT PRIMARY KEY,
    realm TEXT NOT NULL,
    algorithm TEXT NOT NULL,
    sealed TEXT NOT NULL,
    signs_from BIGINT NOT NULL
);

CREATE TABLE users (
    id TEXT PRIMARY KEY,
    realm TEXT NOT NULL,
    folded_name TEXT NOT NULL,
    folded_email TEXT,
    version BIGINT NOT NULL,
    profile_json TEXT NOT NULL,
    -- What the settings last declared.
    declared_json TEXT,
    password_hash TEXT,
    -- Grows when the credentials change, which voids sign-ins that are under way.
    epoch BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    wants_second_factor_since BIGINT,
    UNIQUE (realm, folded_name),
    UNIQUE (realm, folded_email)
);
CREATE INDEX declared_users ON users (realm) WHERE declared_json IS NOT NULL;

CREATE TABLE audit (
    sequence SERIAL_KEY,
    realm TEXT NOT NULL,
    user_id TEXT NOT NULL,
    action TEXT NOT NULL,
    actor TEXT NOT NULL,
    address TEXT,
    at BIGINT NOT NULL,
    change_json TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX audit_by_realm ON audit (realm, sequence);
CREATE INDEX audit_by_user ON audit (realm, user_id, sequence);
CREATE INDEX audit_by_expiry ON audit (expires_at);

CREATE TABLE sessions (
    id TEXT PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    realm TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    authentication_json TEXT NOT NULL,
    browser TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    -- The row stays after this, so that a logout still reaches the clients.
    signed_in_until BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX sessions_by_user ON sessions (user_id, created_at);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);

-- Whom to tell when a session ends.
CREATE TABLE session_clients (
    session_id TEXT NOT NULL REFERENCES sessions ON DELETE CASCADE,
    client_id TEXT NOT NULL,
    issuer TEXT NOT NULL,
    PRIMARY KEY (session_id, client_id, issuer)
);

CREATE TABLE consents (
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    realm TEXT NOT NULL,
    client_id TEXT NOT NULL,
    scopes_json TEXT NOT NULL,
    granted_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, client_id)
);
CREATE INDEX consents_by_client ON consents (realm, client_id);

-- One authorization: its code, and the family of tokens that descend from it.
CREATE TABLE grants (
    id TEXT PRIMARY KEY,
    realm TEXT NOT NULL,
    client_id TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    session_id TEXT,
    terms_json TEXT NOT NULL,
    code_hash TEXT UNIQUE,
    code_json TEXT,
    redeemed_at BIGINT,
    -- Set once it has a refresh token, with which it outlives a logout.
    offline_since BIGINT,
    expires_at BIGINT NOT NULL
);
CREATE INDEX grants_by_user ON grants (user_id, client_id);
CREATE INDEX grants_by_session ON grants (session_id);
CREATE INDEX grants_by_expiry ON grants (expires_at);

CREATE TABLE tokens (
    hash TEXT PRIMARY KEY,
    realm TEXT NOT NULL,
    kind TEXT NOT NULL,
    client_id TEXT NOT NULL,
    client_epoch BIGINT NOT NULL,
    grant_id TEXT REFERENCES grants ON DELETE CASCADE,
    issuer TEXT NOT NULL,
    scope TEXT NOT NULL,
    issued_at BIGINT NOT NULL,
    spent_at BIGINT,
    expires_at BIGINT NOT NULL
);
CREATE INDEX tokens_by_grant ON tokens (grant_id) WHERE grant_id IS NOT NULL;
CREATE INDEX tokens_by_expiry ON tokens (expires_at);

CREATE TABLE factors (
    id TEXT PRIMARY KEY,
    realm TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    kind TEXT NOT NULL,
    sealed TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    -- Null once it is confirmed.
    expires_at BIGINT
);
CREATE INDEX factors_by_user ON factors (user_id);
CREATE INDEX factors_by_expiry ON factors (expires_at);

CREATE TABLE api_keys (
    id TEXT PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    realm TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    description TEXT,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX api_keys_by_user ON api_keys (user_id);
CREATE INDEX api_keys_by_expiry ON api_keys (expires_at);

CREATE TABLE upstream_links (
    id TEXT PRIMARY KEY,
    realm TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    upstream TEXT NOT NULL,
    issuer TEXT NOT NULL,
    subject TEXT NOT NULL,
    sealed TEXT NOT NULL,
    UNIQUE (realm, issuer, subject),
    UNIQUE (user_id, issuer)
);

CREATE TABLE organizations (
    realm TEXT NOT NULL,
    id TEXT NOT NULL,
    name TEXT,
    features_json TEXT NOT NULL,
    declared_at BIGINT,
    PRIMARY KEY (realm, id)
);

CREATE TABLE memberships (
    realm TEXT NOT NULL,
    organization_id TEXT NOT NULL,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    roles_json TEXT NOT NULL,
    -- 0 while it is only an invitation.
    accepted BIGINT NOT NULL,
    -- 1 if Owner is among the roles.
    owns BIGINT NOT NULL,
    PRIMARY KEY (realm, organization_id, user_id),
    FOREIGN KEY (realm, organization_id) REFERENCES organizations ON DELETE CASCADE
);
CREATE INDEX memberships_by_user ON memberships (user_id, accepted);

CREATE TABLE tickets (
    -- The hash of its secret.
    id TEXT PRIMARY KEY,
    realm TEXT NOT NULL,
    purpose TEXT NOT NULL,
    user_id TEXT REFERENCES users ON DELETE CASCADE,
    sealed TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX tickets_by_user ON tickets (user_id, purpose);
CREATE INDEX tickets_by_expiry ON tickets (expires_at);

CREATE TABLE throttles (
    hash TEXT PRIMARY KEY,
    attempts BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX throttles_by_expiry ON throttles (expires_at);

CREATE TABLE outbox (
    id TEXT PRIMARY KEY,
    realm TEXT NOT NULL,
    -- Where it goes: mail, sms, or one client.
    destination TEXT NOT NULL,
    sealed TEXT NOT NULL,
    attempts BIGINT NOT NULL,
    due_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX outbox_by_due_time ON outbox (due_at);
