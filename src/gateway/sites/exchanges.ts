import { HTTPParser } from 'http-parser-js';

const REQUEST_LINE = /^[A-Z]{3,9} [/*h]/;
const SKIP_BODY = 1;
/** These have no body, whatever length their heads give. */
const BODILESS = [204, 304];
/** A client that is further ahead of its answers than this is no longer followed. */
const MAX_PIPELINED = 64;
const PATH_LENGTH = 200;

/** Follows plain HTTP inside a tunnel, for each request's status. It changes nothing, and gives up on what is not HTTP/1. */
export class Exchanges {
  /** Of the latest request. */
  path = '';
  readonly #requests = new HTTPParser(HTTPParser.REQUEST);
  readonly #responses = new HTTPParser(HTTPParser.RESPONSE);
  readonly #awaited: { isHead: boolean; path: string }[] = [];
  #isSending = false;
  #isLost = false;

  static beginsWithRequest(bytes: Buffer): boolean {
    return REQUEST_LINE.test(bytes.toString('latin1', 0, 11));
  }

  constructor(onStatus: (status: number, path: string) => void) {
    let isFinal = false;
    this.#requests[HTTPParser.kOnHeadersComplete] = ({ method, url }) => {
      this.#isSending = true;
      this.path = url.slice(0, PATH_LENGTH).replace(/\?.*/s, '');
      const pipelined = this.#awaited.push({ isHead: HTTPParser.methods[method] === 'HEAD', path: this.path });
      this.#isLost ||= pipelined > MAX_PIPELINED;
    };
    this.#requests[HTTPParser.kOnMessageComplete] = () => void (this.#isSending = false);
    this.#responses[HTTPParser.kOnHeadersComplete] = ({ statusCode }) => {
      const [request] = this.#awaited;
      isFinal = statusCode >= 200;
      if (request && (isFinal || statusCode === 101)) onStatus(statusCode, request.path);
      this.#isLost ||= !request || statusCode === 101;
      return isFinal && (request?.isHead || BODILESS.includes(statusCode)) ? SKIP_BODY : undefined;
    };
    this.#responses[HTTPParser.kOnMessageComplete] = () => void (isFinal && this.#awaited.shift());
  }

  /** Every request has had its whole answer, so the next could go over another connection. */
  get isIdle(): boolean {
    return !this.#isLost && !this.#isSending && this.#awaited.length === 0;
  }

  sent(bytes: Buffer): void {
    // Part of a head is a request under way too.
    this.#isSending = true;
    this.#follow(this.#requests, bytes);
  }

  received(bytes: Buffer): void {
    this.#follow(this.#responses, bytes);
  }

  #follow(parser: InstanceType<typeof HTTPParser>, bytes: Buffer): void {
    if (!this.#isLost && parser.execute(bytes) !== bytes.length) this.#isLost = true;
  }
}
