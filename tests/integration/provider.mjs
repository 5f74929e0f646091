// An OpenID provider on loopback. provider.py starts it, and changes it through /control.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { json, text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";

const [library, port] = process.argv.slice(2);
const { default: Provider } = await import(pathToFileURL(`${library}/lib/index.js`));
const issuer = `http://127.0.0.1:${port}`;
const state = { accounts: {}, clients: [], keys: [newKey()], lifetime: 3600, down: false, fetches: 0 };
const FORM = `<!doctype html><title>Provider</title><link rel="icon" href="data:,"><form method="post">
  <label>Account <input name="account"></label> <button>Continue</button> <button name="cancel" value="1">Cancel</button>`;
let provider = build();

function newKey() {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  return { ...privateKey.export({ format: "jwk" }), kid: randomUUID(), use: "sig" };
}

function build() {
  const lifetime = () => state.lifetime;
  return new Provider(issuer, {
    clients: state.clients,
    jwks: { keys: state.keys }, // The first one signs.
    cookies: { keys: ["only for tests"] },
    claims: { openid: ["sub", "groups"], email: ["email", "email_verified"], profile: ["name"], groups: ["groups"] },
    conformIdTokenClaims: false,
    pkce: { required: () => true },
    ttl: { AccessToken: lifetime, IdToken: lifetime, Grant: 3600, Interaction: 3600, Session: 3600 },
    findAccount: (_, id) => state.accounts[id] && { accountId: id, claims: () => ({ ...state.accounts[id], sub: id }) },
    extraTokenClaims: (_, token) => state.accounts[token.accountId],
    renderError: (context, error) => void (context.body = error),
    features: {
      devInteractions: { enabled: false }, // Its pages load fonts from the internet.
      resourceIndicators: {
        useGrantedResource: () => true,
        getResourceServerInfo: (_, resource) => ({
          scope: "api",
          audience: resource.replace("urn:audience:", ""),
          accessTokenFormat: "jwt",
        }),
      },
    },
  });
}

async function interact(request, response) {
  const { params, prompt, session } = await provider.interactionDetails(request, response);
  let accountId = session?.accountId;
  if (prompt.name === "login") {
    const form = new URLSearchParams(request.method === "POST" ? await text(request) : "");
    if (form.has("cancel")) return provider.interactionFinished(request, response, { error: "access_denied" });
    accountId = form.get("account");
    if (!state.accounts[accountId]) return response.setHeader("Content-Type", "text/html").end(FORM);
  }
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  if (params.resource) grant.addResourceScope(params.resource, "api");
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

async function control(request, response) {
  const { rotate, withdraw, ...changes } = await json(request);
  Object.assign(state, changes);
  if (rotate) state.keys.unshift(newKey());
  if (withdraw) state.keys.length = 1;
  if (rotate || withdraw || changes.clients) provider = build();
  response.end(JSON.stringify({ fetches: state.fetches }));
}

createServer(async (request, response) => {
  try {
    if (request.url === "/control") return await control(request, response);
    if (state.down) return response.writeHead(503).end();
    if (request.url === "/jwks") state.fetches += 1;
    await (request.url.startsWith("/interaction/") ? interact : provider.callback())(request, response);
  } catch (error) {
    response.writeHead(500).end(String(error.stack));
  }
}).listen(Number(port), "127.0.0.1");
