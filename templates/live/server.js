// Requests to the server.

const TOKEN = new URLSearchParams(location.search).get("token");

// The error that this throws has `control`: the id of the control that its message is about, if any.
export async function request(path, body) {
  const options = { headers: { Authorization: `Bearer ${TOKEN}` } };
  if (body) Object.assign(options, { method: "POST", body: JSON.stringify(body) });
  const response = await fetch(path, options).catch(() => {
    const error = new Error("The server does not answer. If it has stopped, start hwbeam serve again, and open its new URL.");
    throw Object.assign(error, { isUnanswered: true });
  });
  const answer = await response.json().catch(() => ({ error: `The server failed with status ${response.status}.` }));
  if (typeof answer.error !== "string") return answer;
  throw Object.assign(new Error(answer.error), { control: response.headers.get("X-Control") });
}
