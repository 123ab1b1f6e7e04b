// The stream of events, kept open for as long as the page is in view.

const SILENCE_MS = 4000;
const RETRY_MS = 1000;

/** Call `onEvent(name, data)` and `onLoss(reason, status)` until the function returned is called. */
export function connect(query, onEvent, onLoss) {
  // Built from its parts, since fetch refuses an address that carries a password.
  const url = new URL(`api/stream?${new URLSearchParams(query)}`, location.origin + location.pathname);
  let attempt;
  let timer;
  let wanted = true;

  function expectNews() {
    clearTimeout(timer);
    timer = setTimeout(() => attempt.abort(), SILENCE_MS);
  }

  async function listen() {
    attempt = new AbortController();
    expectNews();
    let loss = [];
    try {
      const response = await fetch(url, { signal: attempt.signal });
      if (response.ok) await read(response.body, expectNews, (...event) => wanted && onEvent(...event));
      else loss = [(await response.json()).error, response.status];
    } catch (error) {
      // Whatever went wrong, the figures have stopped, and the page must say so.
      if (!["AbortError", "TypeError", "SyntaxError"].includes(error.name)) reportError(error);
    }
    if (!wanted) return;
    attempt.abort();
    clearTimeout(timer);
    onLoss(...loss);
    timer = setTimeout(listen, RETRY_MS);
  }

  listen();
  return () => {
    wanted = false;
    clearTimeout(timer);
    attempt.abort();
  };
}

async function read(body, onNews, onEvent) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    onNews();
    const events = (rest + chunk.value).split("\n\n");
    rest = events.pop();
    for (const event of events) {
      const [name, data] = event.split("\n").map((line) => line.slice(line.indexOf(" ") + 1));
      try {
        onEvent(name, JSON.parse(data));
      } catch (error) {
        throw new Error(`the ${name} event could not be shown: ${error.stack}`);
      }
    }
  }
}
