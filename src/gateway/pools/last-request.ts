const KEEP_ALIVE = '\r\nConnection: keep-alive\r\n';
const CLOSE = Buffer.from('\r\nConnection: close\r\n');

/**
 * Has the site close after its answer to a request that the gateway wrote. A core takes our own close for a half-close,
 * and would hold its connections for as long as that is waited out.
 */
export function asLastRequest(request: Buffer): Buffer {
  const at = request.indexOf(KEEP_ALIVE);
  if (at < 0 || at > request.indexOf('\r\n\r\n')) return request;
  return Buffer.concat([request.subarray(0, at), CLOSE, request.subarray(at + KEEP_ALIVE.length)]);
}
