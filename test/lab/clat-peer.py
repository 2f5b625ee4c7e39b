"""Both ends of the traffic that the tests of ipv4.clat send. A client prints what it saw, as one line."""
import errno, os, socket, struct, sys, threading

PORT = 7


def serve(address):
    def echo(connection):
        while data := connection.recv(65536):
            connection.sendall(data)

    def datagrams():
        while True:
            data, peer = udp.recvfrom(65536)
            if data == b'knock':
                with socket.socket(type=socket.SOCK_DGRAM) as knocker:
                    knocker.bind((address, 0))
                    data = outcome_of(knocker, (peer[0], 9)).encode()
            udp.sendto(peer[0].encode() if data == b'who' else data, peer)

    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.bind((address, PORT))
    listener = socket.create_server((address, PORT))
    threading.Thread(target=datagrams).start()
    print('serving', flush=True)
    while True:
        threading.Thread(target=echo, args=listener.accept()[:1]).start()


def outcome_of(udp, target, data=b'x'):
    udp.settimeout(2)
    try:
        udp.connect(target)
        udp.send(data)
        answer = udp.recv(65536)
        return 'echoed' if answer == data else answer.decode()
    except OSError as error:
        return errno.errorcode.get(error.errno, 'timeout')


def udp(address, port, text):
    data = os.urandom(int(text)) if text.isdigit() else text.encode()
    return outcome_of(socket.socket(type=socket.SOCK_DGRAM), (address, int(port)), data)


def tcp(address, size):
    data = os.urandom(int(size))
    connection = socket.create_connection((address, PORT), timeout=10)
    threading.Thread(target=connection.sendall, args=[data], daemon=True).start()
    return 'echoed' if connection.makefile('rb').read(len(data)) == data else 'damaged'


def ping(address, ttl):
    """Gives the source and type of the answer. An error counts only if it quotes the request as it was sent."""
    raw = socket.socket(type=socket.SOCK_RAW, proto=socket.IPPROTO_ICMP)
    raw.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, int(ttl))
    raw.settimeout(2)
    raw.sendto(struct.pack('!HHHH', 0x0800, 0xF7FF - 0x1234, 0x1234, 0), (address, 0))
    packet, (source, _) = raw.recvfrom(2000)
    message = packet[20:]
    assert int.from_bytes(message + bytes(len(message) % 2), 'big') % 0xFFFF == 0, 'bad checksum'
    if message[0] != 0:
        assert message[24:29] == socket.inet_aton(address) + b'\x08' and message[32:34] == b'\x12\x34', message.hex()
    return f'{source} {message[0]}'


print(globals()[sys.argv[1]](*sys.argv[2:]))
