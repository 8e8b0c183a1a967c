// On/off sources over two links with byte-limited queues, in ns-3.
//
// Arguments: the count of sources; the packet size in bytes; the peak rate in bit/s; the mean on
// and off times in seconds; each link's bandwidth in bit/s and buffer in bytes; the delay of the
// first link; and the count and length of the batches. Sizes and rates are those on the wire.
// Prints the packets sent and lost in each batch, and then the CPU seconds of the run.

#include <ctime>
#include <iostream>
#include <string>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

using namespace ns3;

// UDP, IPv4 and PPP.
static const int HEADERS = 8 + 20 + 2;
static long sent = 0, lost = 0;

static void Count(long* counter, Ptr<const Packet>) { ++*counter; }

static void Report() {
  std::cout << sent << " " << lost << "\n";
  sent = lost = 0;
}

static StringValue Exponential(double mean) {
  return StringValue("ns3::ExponentialRandomVariable[Mean=" + std::to_string(mean) + "]");
}

int main(int, char** arguments) {
  auto next = [&] { return std::stod(*++arguments); };
  const int sources = next(), size = next();
  const double peak = next(), meanOn = next(), meanOff = next();
  double bandwidths[2], buffers[2];
  for (int hop = 0; hop < 2; ++hop) {
    bandwidths[hop] = next();
    buffers[hop] = next();
  }
  const double delay = next();
  const int batches = next();
  const double span = next();

  NodeContainer nodes(3);
  InternetStackHelper stack;
  stack.SetIpv6StackInstall(false);
  stack.Install(nodes);
  Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.0");
  Ipv4Address destination;
  for (int hop = 0; hop < 2; ++hop) {
    PointToPointHelper link;
    link.SetDeviceAttribute("DataRate", DataRateValue(DataRate(uint64_t(bandwidths[hop]))));
    link.SetChannelAttribute("Delay", TimeValue(Seconds(hop == 0 ? delay : 0)));
    // Its queue leaves out the packet that is being sent, which a backlog counts.
    const QueueSize room(QueueSizeUnit::BYTES, buffers[hop] - size);
    link.SetQueue("ns3::DropTailQueue", "MaxSize", QueueSizeValue(room));
    link.DisableFlowControl();
    NetDeviceContainer devices = link.Install(nodes.Get(hop), nodes.Get(hop + 1));
    destination = addresses.Assign(devices).GetAddress(1);
    addresses.NewNetwork();
    devices.Get(0)->TraceConnectWithoutContext("MacTxDrop", MakeBoundCallback(&Count, &lost));
  }
  Ipv4GlobalRoutingHelper::PopulateRoutingTables();

  const InetSocketAddress port(destination, 9);
  PacketSinkHelper("ns3::UdpSocketFactory", port).Install(nodes.Get(2));
  OnOffHelper source("ns3::UdpSocketFactory", port);
  source.SetAttribute("PacketSize", UintegerValue(size - HEADERS));
  source.SetAttribute("DataRate", DataRateValue(DataRate(uint64_t(peak * (size - HEADERS) / size))));
  source.SetAttribute("OnTime", Exponential(meanOn));
  source.SetAttribute("OffTime", Exponential(meanOff));
  for (int copy = 0; copy < sources; ++copy) {
    auto application = source.Install(nodes.Get(0)).Get(0);
    application->TraceConnectWithoutContext("Tx", MakeBoundCallback(&Count, &sent));
  }

  for (int batch = 1; batch <= batches; ++batch) {
    Simulator::Schedule(Seconds(batch * span), &Report);
  }
  Simulator::Stop(Seconds(batches * span) + NanoSeconds(1));
  const std::clock_t started = std::clock();
  Simulator::Run();
  std::cout << double(std::clock() - started) / CLOCKS_PER_SEC << "\n";
  Simulator::Destroy();
}
