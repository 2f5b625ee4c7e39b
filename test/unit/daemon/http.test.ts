import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { fromUtf8, toUtf8 } from '../../../src/base/bytes.ts';
import { formatRequest, ResponseReader } from '../../../src/daemon/connectivity/http.ts';
import { parseWebAddress } from '../../../src/daemon/connectivity/uri.ts';

const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;

/** Feeds the answer in pieces of `size` bytes to a reader that needs 6 bytes of body. */
function read(answer: string, size: number): string {
  const bytes = toUtf8(answer);
  const reader = new ResponseReader(6);
  const shown = ({ status, statusHeader = '-', body }) => `${status} ${statusHeader} '${fromUtf8(body)}'`;
  for (let at = 0; at < bytes.length; at += size) {
    const page = reader.push(bytes.subarray(at, at + size));
    if (page) return shown(page);
  }
  return `${shown(reader.end())} at the close`;
}

describe("the connectivity check's HTTP client", () => {
  test('asks for what the URI names', () => {
    for (const [uri, expected] of [
      ['http://Check.test', '/ HTTP/1.1\r\nHost: check.test'],
      ['HTTP://check.test:80?a=%20#part', '/?a=%20 HTTP/1.1\r\nHost: check.test'],
      ['http://[2001:db8::1]:8080/é"\\\x01', '/%C3%A9%22%5C%01 HTTP/1.1\r\nHost: [2001:db8::1]:8080'],
      ['http://a:p%40ss@check.test/', `/ HTTP/1.1\r\nHost: check.test\r\nAuthorization: Basic ${btoa('a:p@ss')}`],
    ])
      assert.equal(fromUtf8(formatRequest(parseWebAddress(uri))), `GET ${expected}\r\nConnection: close\r\n\r\n`);
    const { isSecure, host, port } = parseWebAddress('https://[2001:db8::1]/');
    assert.deepEqual([isSecure, host, port], [true, '2001:db8::1', 443]);
    for (const uri of ['http://a:65536/', 'http://a:0', 'http://a:b/', 'http:///', 'http://a"b/'])
      assert.throws(() => parseWebAddress(uri), /uri is not valid/, uri);
  });

  test('reads each kind of body, and no more of it than is needed', () => {
    for (const [answer, expected] of [
      [`${OK}Content-Length: 900\r\n\r\nonline and so on`, "200 - 'online'"],
      [`${OK}content-length:2\r\n\r\nonline`, "200 - 'on'"],
      [`${CHUNKED}2;note=1\r\non\r\nA\r\nline`, "200 - 'online'"],
      [`${CHUNKED}2\r\non\r\n0\r\n`, "200 - 'on'"],
      ['HTTP/1.0 200\n\non', "200 - 'on' at the close"],
      ['HTTP/1.1 204 No Content\r\n\r\n', "204 - ''"],
      ['HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 302 Found\r\nContent-Length: 0\r\n\r\n', "302 - ''"],
      [`${OK}X-NETWORKMANAGER-STATUS: Online \r\n\r\n`, "200 Online ''"],
    ])
      for (const size of [1, 7, 1000]) assert.equal(read(answer, size), expected);
  });

  test('says what is wrong with any other answer', () => {
    for (const [answer, expected] of [
      ['', /closed the connection/],
      ['SSH-2.0-server\r\n', /not HTTP/],
      [`${OK}Content-Length: 5\r\n\r\non`, /closed the connection/],
      [`${OK}Content-Length: -1\r\n\r\n`, /not a number/],
      [`${CHUNKED}on\r\n`, /has no size/],
      [`${CHUNKED}1\r\non\r\n`, /longer than its size/],
      [`${OK}A: ${'a'.repeat(70_000)}`, /bytes of headers/],
      ['HTTP/1.1 100 Continue\r\n\r\n'.repeat(3000), /bytes of headers/],
    ])
      assert.throws(() => read(answer, 1000), expected);
  });
});
