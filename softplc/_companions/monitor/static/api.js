// Requests to the monitor's server.

const PATIENCE = 6000;

// A link may carry the token after a #, which the browser never sends.
const linked = new URLSearchParams(location.hash.slice(1)).get("token");
if (linked) {
  sessionStorage.token = linked;
  history.replaceState(null, "", location.pathname);
}

// The server has answered, and says what is wrong. Any other failure is a PLC that cannot be reached.
export class Refused extends Error {}

async function call(path, options = {}) {
  const headers = sessionStorage.token ? { Authorization: `Bearer ${sessionStorage.token}` } : {};
  const address = new URL(`api/${path}`, location.origin + location.pathname);
  const response = await fetch(address, { ...options, headers, signal: AbortSignal.timeout(PATIENCE) });
  if (response.ok) return response.json();
  throw new (response.status > 500 ? Error : Refused)(await response.text());
}

export const get = (path, query) => call(`${path}?${new URLSearchParams(query)}`);

export const post = (path, body) => call(path, { method: "POST", body: JSON.stringify(body) });
