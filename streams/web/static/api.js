// The worker's JSON routes.

export class Refusal extends Error {
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

// Throws a Refusal if the worker said no, and any other error if it did not answer.
export async function get(route, parameters = {}, seconds = 15) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== null));
  const response = await fetch(`api/${route}?${query}`, { signal: AbortSignal.timeout(1000 * seconds) });
  const body = await response.json();
  if (!response.ok) throw new Refusal(response.status, body.error);
  return body;
}

export function nullIfMissing(error) {
  if (error.status !== 404 && error.status !== 400) throw error;
  return null;
}

// Runs `work` one at a time. Calls that come meanwhile lead to one more run, which they wait for.
export function coalesced(work) {
  let running = Promise.resolve();
  let next = null;
  return () => {
    next ??= running.then(() => {
      next = null;
      return work();
    });
    running = next.catch(() => {});
    return next;
  };
}
