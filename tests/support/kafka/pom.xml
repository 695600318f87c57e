<?xml version="1.0" encoding="UTF-8"?>
<!-- Resolves Apache Kafka for the tests on machines without a Docker engine. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>orgmarket</groupId>
  <artifactId>test-broker</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka_2.13</artifactId>
      <version>4.1.1</version>
    </dependency>
  </dependencies>
</project>
